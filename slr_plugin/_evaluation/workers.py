"""Where g runs: in this process, on joblib's workers, or through the user's own map."""

import numbers
import os
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._arrays import Floats, Values
from .._checks import whole_number
from .calling import Call
from .store import Listener, Mapper, Store
from .workers_transport import Errand, Failure

Workers = int | Callable[..., Any] | None
# The user's map does not tell how many workers stand behind it.
_TASKS_FOR_A_MAP = 64


@dataclass(frozen=True)
class Pool:
    map: Mapper
    # So many tasks at once keep every worker busy.
    tasks: int = 1
    store: Store | None = None


def _here(call: Call, chunks: list[Floats], listener: Listener) -> list[Values]:
    results = []
    for chunk in chunks:
        results.append(call(chunk))
        if listener is not None:
            listener(chunk.shape[1])
    return results


SERIAL = Pool(_here)


def check_workers(workers: Any) -> None:
    if workers is None or callable(workers):
        return
    remedy = (
        "pass a number of processes, -1 for one on each core, or a callable such as pool.map or "
        "client.map"
    )
    if not isinstance(workers, numbers.Real):
        raise TypeError(f"workers={workers!r} is neither a count nor a map; {remedy}.")
    if workers < 1 and workers != -1:
        raise ValueError(f"workers={workers!r} is out of range; {remedy}.")
    whole_number("workers", workers, -1)


class _PoolFault(BaseException):
    """Carries a fault of the pool past the probes, which would take an `Exception` for g's own."""


@contextmanager
def open_pool(workers: Workers, path: str | os.PathLike[str] | None = None) -> Iterator[Pool]:
    """With a `path`, the pool runs only the points that this store lacks."""
    store = None if path is None else Store(path)
    try:
        with _workers(workers) as pool:
            yield pool if store is None else Pool(partial(store.serve, pool.map), pool.tasks, store)
    except _PoolFault as fault:
        (error,) = fault.args
        raise error from error.__cause__
    finally:
        if store is not None:
            store.file.close()


def _workers(workers: Workers) -> AbstractContextManager[Pool]:
    if callable(workers):
        return nullcontext(Pool(_unwrapping(partial(_through_map, workers)), _TASKS_FOR_A_MAP))
    return nullcontext(SERIAL) if workers is None or workers == 1 else _processes(int(workers))


def _unwrapping(evaluate: Mapper) -> Mapper:
    def run(call: Call, chunks: list[Floats], listener: Listener) -> list[Values]:
        try:
            return evaluate(call, chunks, listener) if chunks else []
        except Failure as failure:
            error = failure.original()
        except Exception as fault:
            raise _PoolFault(fault) from None
        raise error  # outside the handler, so that the wrapper stays out of the traceback

    return run


def _through_map(
    mapper: Callable[..., Any], call: Call, chunks: list[Floats], listener: Listener
) -> list[Values]:
    answers = mapper(Errand(call), list(enumerate(chunks)))
    if not isinstance(answers, Iterable):
        raise TypeError(
            f"workers={mapper!r} returned {answers!r}; like map, it must return the results."
        )
    # Dask's `Client.map` returns futures, where other maps return values.
    futures = [a for a in answers if hasattr(a, "result")] if isinstance(answers, list) else []
    try:
        return _collected(answers, len(chunks), listener)
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _collected(answers: Iterable[Any], count: int, listener: Listener) -> list[Values]:
    """Each answer carries its number, so the order in which they arrive cannot matter."""
    results = {}
    for answer in answers:
        number, values = answer.result() if hasattr(answer, "result") else answer
        results[number] = values
        if listener is not None:
            listener(len(values))
    if len(results) != count:
        raise ValueError(
            f"workers returned {len(results)} results for {count} tasks; like map, it must return "
            "one for each."
        )
    return [results[number] for number in range(count)]


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    import joblib

    def evaluate(call: Call, chunks: list[Floats], listener: Listener) -> list[Values]:
        answers = None
        try:
            answers = parallel(map(joblib.delayed(Errand(call)), enumerate(chunks)))
            return _collected(answers, len(chunks), listener)
        except KeyboardInterrupt as interrupt:
            if isinstance(answers, Generator):
                answers.throw(interrupt)  # or joblib would take the generator for abandoned
            raise
        except pickle.PicklingError as error:
            raise TypeError(
                f"workers={count} cannot send {call.name}={call.function!r} to another process. "
                f"Open files, locks and connections inside {call.name}, or use threads with "
                "workers=ThreadPoolExecutor().map."
            ) from error

    count = joblib.effective_n_jobs(count)
    # Chunks are small, and a memory map of one would leave files to clean up.
    make = partial(joblib.Parallel, count, batch_size=1, max_nbytes=None)
    try:
        parallel = make(return_as="generator")
    except ValueError:  # the user's backend, such as "multiprocessing", returns only whole lists
        parallel = make()
    with parallel:
        try:
            yield Pool(_unwrapping(evaluate), 8 * count)
        except KeyboardInterrupt as interrupt:
            # joblib stops its workers only if the interrupt finds it waiting for them.
            if parallel.return_as == "generator":
                with suppress(Exception):
                    parallel([joblib.delayed(int)()]).throw(interrupt)
            raise
