"""Where g runs: in this process, on joblib's workers, or through the user's own map."""

import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .._checks import whole_number

Workers = int | Callable[..., Any] | None


@dataclass(frozen=True)
class Pool:
    # Applies a function to each item and returns the results in order.
    map: Callable[[Callable[..., Any], list], list]
    # Tasks that keep every worker busy, and blocks that may be in flight at once.
    tasks: int = 1
    lookahead: int = 1


SERIAL = Pool(lambda function, items: [function(item) for item in items])


def check_workers(workers: Any) -> None:
    if workers is None or callable(workers) or workers == -1:
        return
    if not isinstance(workers, numbers.Real):
        raise TypeError(
            f"workers={workers!r} is neither a count nor a map; pass a number of processes, -1 "
            "for one on each core, or a callable such as pool.map or client.map."
        )
    whole_number("workers", workers, 1)


@contextmanager
def open_pool(workers: Workers) -> Iterator[Pool]:
    if workers is None or workers == 1:
        yield SERIAL
    elif callable(workers):
        yield Pool(lambda function, items: _gather(workers(function, items)), 32, 16)
    else:
        with _processes(int(workers)) as pool:
            yield pool


def _gather(results: Any) -> list:
    """Dask's `Client.map` returns futures, where other maps return values."""
    return [result.result() if hasattr(result, "result") else result for result in list(results)]


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    import joblib

    count = joblib.effective_n_jobs(count)
    with joblib.Parallel(n_jobs=count, batch_size=1, max_nbytes=None) as parallel:
        yield Pool(
            lambda function, items: parallel(joblib.delayed(function)(item) for item in items),
            4 * count,
            16,
        )
