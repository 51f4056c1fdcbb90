"""Where g runs: in this process, on joblib's workers, or through the user's own map."""

import numbers
import os
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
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


@contextmanager
def open_pool(workers: Workers, path: str | os.PathLike[str] | None = None) -> Iterator[Pool]:
    """With a `path`, the pool runs only the points that this store lacks."""
    with ExitStack() as stack:
        store, pool = None if path is None else Store(path), SERIAL
        if store is not None:
            stack.callback(store.file.close)
        if callable(workers):
            pool = Pool(partial(_through_map, workers), _TASKS_FOR_A_MAP)
        elif workers is not None and workers != 1:
            pool = stack.enter_context(_processes(int(workers)))
        yield pool if store is None else Pool(partial(store.serve, pool.map), pool.tasks, store)


def _through_map(
    mapper: Callable[..., Any], call: Call, chunks: list[Floats], listener: Listener
) -> list[Values]:
    answers: Any = []
    try:
        answers = mapper(Errand(call), list(enumerate(chunks))) if chunks else []
        if not isinstance(answers, Iterable):
            raise TypeError(
                f"workers={mapper!r} returned {answers!r}; like map, it must return the results."
            )
        return _collected(answers, len(chunks), listener)
    except BaseException as error:
        # Dask's `Client.map` returns futures, where other maps return values.
        for future in answers if isinstance(answers, list) else ():
            if hasattr(future, "cancel"):
                future.cancel()
        if isinstance(error, KeyboardInterrupt) and isinstance(answers, Generator):
            answers.throw(error)  # or joblib would take the generator for abandoned
        if not isinstance(error, Failure):
            raise
        original = error.original()
    raise original  # outside the handler, so that the wrapper stays out of the traceback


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

    def mapper(errand: Errand, numbered: list[Any]) -> Iterator[Any]:
        try:
            yield from parallel(map(joblib.delayed(errand), numbered))
        except pickle.PicklingError as error:
            call = errand.call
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
            yield Pool(partial(_through_map, mapper), 8 * count)
        except KeyboardInterrupt as interrupt:
            # joblib stops its workers only if the interrupt finds it waiting for them.
            if parallel.return_as == "generator":
                with suppress(Exception):
                    parallel([joblib.delayed(int)()]).throw(interrupt)
            raise
