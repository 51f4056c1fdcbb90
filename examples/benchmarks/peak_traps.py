"""Random densities that tempt a rule to stop on part of the mass. Each has an exact integral.

In the folder examples, `python -m benchmarks.peak_traps [draws]` prints how often each is missed.
"""

import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from problems import Problem
from scipy import stats

from .families import FIRST_HELD_OUT_SEED
from .table import heading, row


def _log_normal(x: np.ndarray, mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    return (-0.5 * ((x - mean) / sd) ** 2 - np.log(sd * math.sqrt(math.tau))).sum(axis=1)


def _log_logistic(x: np.ndarray, mean: np.ndarray, sd: float) -> np.ndarray:
    return stats.logistic.logpdf(x, mean, sd * math.sqrt(3) / math.pi).sum(axis=1)


def mixture(rng: np.random.Generator, d: int, narrower: float = 1, shape=_log_normal) -> Problem:
    """Three densities, with means from N(0, 9) and widths of 0.3 to 1.2, or so many times less."""
    means, sds, weights = rng.normal(0, 3, (3, d)), rng.uniform(0.3, 1.2, 3), rng.dirichlet([5] * 3)

    def f(x: np.ndarray) -> np.ndarray:
        return weights @ np.exp(
            [shape(x, m, s / narrower) for m, s in zip(means, sds, strict=True)]
        )

    return Problem(f"mixture-{d}", d, None, f, 1.0, 1e-3)


def spike_and_slab(rng: np.random.Generator, widths: tuple[float, float]) -> Problem:
    """A spike that stands anywhere on a normal density of width one."""
    d, share, sd = (
        int(rng.integers(2, 9)),
        rng.uniform(0.1, 0.9),
        np.exp(rng.uniform(*np.log(widths))),
    )
    slab = rng.normal(0, 1, d)
    spike = slab + rng.normal(0, rng.uniform(0, 1), d)

    def f(x: np.ndarray) -> np.ndarray:
        return [share, 1 - share] @ np.exp([_log_normal(x, spike, sd), _log_normal(x, slab, 1)])

    return Problem(f"spike-{d}", d, None, f, 1.0, 1e-2)


def under_wide_prior(rng: np.random.Generator) -> Problem:
    """A normal likelihood that is 30 to 3,000 times narrower than its prior."""
    d = int(rng.integers(2, 11))
    at, sd = rng.normal(0, 2, d), 10 ** rng.uniform(-2, 0)
    exact = float(stats.norm.pdf(at, 0, math.hypot(30, sd)).prod())
    prior = [stats.norm(0, 30)] * d
    return Problem(f"sharp-{d}", d, prior, lambda x: np.exp(_log_normal(x, at, sd)), exact, 1e-3)


def mirrored(rng: np.random.Generator) -> Problem:
    """A sharp likelihood that cannot tell x from -x, under a standard normal prior."""
    d = int(rng.integers(2, 7))
    at, sd = rng.normal(0, 1, d), 10 ** rng.uniform(-1.5, -0.7)

    def g(x: np.ndarray) -> np.ndarray:
        return np.exp(_log_normal(x, at, sd)) + np.exp(_log_normal(x, -at, sd))

    exact = 2 * stats.norm.pdf(at, 0, math.hypot(1, sd)).prod()
    return Problem(f"mirrored-{d}", d, [stats.norm()] * d, g, float(exact), 1e-3)


def _posed(
    name: str, rng: np.random.Generator, d: int, log_f: Callable, is_turned: bool
) -> Problem:
    """With the variables shuffled, or else turned so that no axis follows the ridge."""
    frame = stats.ortho_group.rvs(d, random_state=rng) if is_turned else rng.permutation(np.eye(d))
    rtol = float(rng.choice([1e-1, 1e-2, 1e-3]))
    return Problem(f"{name}-{d}", d, None, lambda x: np.exp(log_f(x @ frame)), 1.0, rtol)


def banana(rng: np.random.Generator, is_turned: bool = False) -> Problem:
    """The twisted normal density of Haario, Saksman and Tamminen."""
    d, bend = int(rng.integers(2, 9)), 10 ** rng.uniform(-2, -1)

    def log_f(x: np.ndarray) -> np.ndarray:
        first, second = x[:, :1], x[:, 1:2] + bend * (x[:, :1] ** 2 - 100)
        return _log_normal(first, 0, 10) + _log_normal(np.hstack([second, x[:, 2:]]), 0, 1)

    return _posed("banana", rng, d, log_f, is_turned)


def funnel(rng: np.random.Generator, is_turned: bool = False) -> Problem:
    """Neal's funnel: one variable is the log of the variance of the others."""
    d, sd = int(rng.integers(2, 11)), rng.uniform(0.5, 3)

    def log_f(x: np.ndarray) -> np.ndarray:
        width = np.exp(x[:, :1].clip(-600, 600) / 2)
        return _log_normal(x[:, :1], 0, sd) + _log_normal(x[:, 1:], 0, width)

    return _posed("funnel", rng, d, log_f, is_turned)


FAMILIES: dict[str, Callable[[np.random.Generator], Problem]] = {
    "one peak under a wide prior": under_wide_prior,
    **{f"three wide normals, d = {d}": partial(mixture, d=d) for d in (3, 5, 8)},
    **{f"three narrow normals, d = {d}": partial(mixture, d=d, narrower=10) for d in (3, 5, 8)},
    "three wide logistics, d = 5": partial(mixture, d=5, shape=_log_logistic),
    "three narrow logistics, d = 5": partial(mixture, d=5, narrower=10, shape=_log_logistic),
    "a wide spike on a slab": partial(spike_and_slab, widths=(0.1, 0.5)),
    "a narrow spike on a slab": partial(spike_and_slab, widths=(0.01, 0.1)),
    "mirrored modes": mirrored,
    "bananas": banana,
    "turned bananas": partial(banana, is_turned=True),
    "funnels": funnel,
    "turned funnels": partial(funnel, is_turned=True),
}


def verdict(problem: Problem, seed: int) -> str:
    with warnings.catch_warnings(action="ignore"):
        result = problem.solve(rtol=problem.rtol, rng=seed, max_evals=2**18)
    if result.status != "converged":
        return "warned"
    return "right" if abs(result.estimate / problem.exact - 1) <= problem.rtol else "wrong"


def print_rates(draws: int = 40) -> None:
    verdicts = "right", "warned", "wrong"
    heading(f"Peaks ({draws} draws of each)", "family", *verdicts)
    for name, kind in FAMILIES.items():
        seeds = range(FIRST_HELD_OUT_SEED, FIRST_HELD_OUT_SEED + draws)
        counts = Counter(verdict(kind(np.random.default_rng(seed)), seed) for seed in seeds)
        row(name, *(counts[each] for each in verdicts))


if __name__ == "__main__":
    print_rates(*map(int, sys.argv[1:]))
