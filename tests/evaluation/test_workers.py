"""`workers=` as a count and as a map: the same bits, the same exceptions, and a fair share each."""

import math
import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from scipy import stats

import slr_plugin as slr

RATES = np.linspace(0.1, 1, 37)
PAIR = [stats.norm(), stats.gamma(2)]
GRADED = {"method": "graded"}


def cases():
    """Closures and lambdas, which plain pickle refuses. The matrix products feel a batch's size."""
    shift = 0.3
    return {
        "vectorised 1-D": (
            stats.t(5),
            lambda x: np.cos(np.outer(x, RATES)) @ RATES,
            {"rtol": 1e-5},
        ),
        "scalar 1-D": (stats.norm(), lambda x: math.cos(x + shift), {}),
        "vectorised 2-D": (PAIR, lambda x: np.cos(x @ [RATES, RATES**2]) @ RATES, {"rtol": 1e-4}),
        "scalar 2-D": (
            PAIR,
            lambda x: [math.sin(x[0]) + x[1], 1j * x[1]],
            {"rtol": 1e-2, **GRADED},
        ),
        "fixed, many blocks": (PAIR, lambda x: np.sin(x @ [shift, 1]), {"n": 2**16}),
        "fixed, scalar": (stats.expon(), lambda x: math.sqrt(x), {"n": 256}),
        "out of budget": (PAIR, lambda x: x[:, 0] > x[:, 1], {"max_evals": 2000, **GRADED}),
        "array of parameters": (stats.norm([0, 1]), lambda x: np.exp(shift * x), {}),
    }


def bits(case, workers):
    dist, g, options = cases()[case]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", slr.ConvergenceWarning)
        result = slr.expect(dist, g, workers=workers, full_output=True, **options)
    numbers = np.asarray(result.estimate).tobytes(), np.asarray(result.error).tobytes()
    return numbers, result.n_evals, result.status


@pytest.fixture(scope="module")
def maps():
    context = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
    context.set_forkserver_preload(["slr_plugin._evaluation.workers_transport", "joblib"])
    with (
        context.Pool(2) as pool,
        ProcessPoolExecutor(2, context) as processes,
        ThreadPoolExecutor(3) as threads,
    ):
        yield {
            "count": 2,
            "map": map,
            "pool": pool.map,
            "unordered": pool.imap_unordered,
            "processes": processes.map,
            "threads": threads.map,
        }


@pytest.mark.parametrize("case", cases())
def test_the_bits_do_not_depend_on_the_workers(case, maps):
    assert bits(case, None) == bits(case, maps["count"]) == bits(case, maps["unordered"])


@pytest.mark.parametrize("name", ["map", "pool", "processes", "threads"])
def test_the_bits_do_not_depend_on_the_map(name, maps):
    for case in ("vectorised 1-D", "scalar 1-D"):
        assert bits(case, maps[name]) == bits(case, None)


def test_the_bits_do_not_depend_on_the_count():
    with joblib.parallel_config(backend="threading"):  # a third process would restart the pool
        for case in ("vectorised 1-D", "scalar 1-D"):
            assert bits(case, 3) == bits(case, 1)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_a_count_works_with_the_user_s_joblib_backend(backend):
    with warnings.catch_warnings(), joblib.parallel_config(backend=backend):
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        assert bits("fixed, scalar", 2) == bits("fixed, scalar", None)
        with pytest.raises(KeyError, match="mine"):
            slr.expect(
                stats.norm(), failing(lambda: KeyError("mine")), n=16, vectorized=True, workers=2
            )


def test_integrate_takes_workers():
    value = slr.integrate(lambda x: math.exp(-x * x), 1, rtol=1e-6, workers=2)
    assert value == pytest.approx(math.sqrt(math.pi), rel=1e-6)


def test_a_count_runs_g_in_other_processes():
    here = os.getpid()
    share = slr.expect(
        stats.norm(), lambda x: os.getpid() != here, n=256, vectorized=False, workers=2
    )
    assert share == pytest.approx(1)


@pytest.mark.parametrize("dist", [stats.norm(), PAIR], ids=["1-D", "2-D"])
@pytest.mark.parametrize(
    "g", [lambda x: np.cos(x / 3), lambda x: math.cos(np.sum(x) / 3)], ids=["batch", "scalar"]
)
def test_two_workers_get_even_shares(dist, g):
    """Time is counted in points: each task goes to the worker that is free first."""
    elapsed = []

    def two_workers(function, items):
        busy = [0, 0]
        for item in items:
            answer = function(item)
            busy[busy.index(min(busy))] += len(answer[1])
            yield answer
        elapsed.append((max(busy), sum(busy)))

    # Small batches of probes stay whole, so the run must be long enough for its nodes to count.
    options = {"rtol": 1e-6, "min_evals": 2**12, "full_output": True}
    n_evals = slr.expect(dist, g, workers=two_workers, **options).n_evals
    parallel, sent = np.sum(elapsed, axis=0)
    assert n_evals / (parallel + n_evals - sent) > 1.8


def failing(error):
    def g(x):
        raise error()

    return g


@pytest.mark.parametrize("name", ["count", "pool", "processes", "threads"])
def test_an_exception_reaches_the_caller_as_it_was(name, maps):
    class SolverError(RuntimeError):  # pickle could neither find it nor call it with its message
        __module__ = "__main__"

        def __init__(self, step, residual):
            super().__init__(f"stalled at step {step}")
            self.residual, self.lock = residual, threading.Lock()

    def run(error):
        slr.expect(stats.norm(), failing(error), n=16, vectorized=True, workers=maps[name])

    with pytest.raises(SolverError, match=r"^stalled at step 7$") as caught:
        run(lambda: SolverError(7, 0.25))
    assert caught.value.residual == 0.25
    with pytest.raises(FileNotFoundError) as caught:
        run(lambda: FileNotFoundError(2, "No mesh", "wing.msh"))
    assert (caught.value.errno, caught.value.filename) == (2, "wing.msh")
    if name != "threads":
        assert ", in g" in str(caught.value.__cause__)
    assert slr.expect(stats.norm(2), workers=maps[name]) == pytest.approx(2)


def test_nan_from_a_worker_shows_the_point():
    with pytest.raises(ValueError, match=r"returned nan at x = -"):
        slr.expect(stats.norm(), np.sqrt, workers=2)


def test_a_g_that_cannot_be_sent_gets_a_remedy_that_works(maps):
    lock = threading.Lock()

    def g(x):
        with lock:
            return x * x

    with pytest.raises(TypeError, match=r"workers=2 cannot send g=.*ThreadPoolExecutor"):
        slr.expect(stats.norm(), g, workers=2)
    assert slr.expect(stats.norm(), g, workers=maps["threads"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("workers", "error", "words"),
    [
        (0, ValueError, "workers=0 .* -1 for one on each core"),
        (-2, ValueError, "workers=-2"),
        (1.5, ValueError, "workers=1.5"),
        (True, TypeError, "workers=True"),
        ("4", TypeError, "neither a count nor a map"),
        (lambda function, items: None, TypeError, "must return the results"),
        (lambda function, items: [], ValueError, "returned 0 results"),
    ],
)
def test_bad_workers(workers, error, words):
    with pytest.raises(error, match=words):
        slr.expect(stats.norm(), workers=workers)
