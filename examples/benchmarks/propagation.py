"""`propagate`: how often its claims hold, and its runs beside chaospy's and SciPy's."""

import itertools
import math
import warnings
import zlib

import chaospy
import numpy as np
from scipy import stats

import slr_plugin as slr

from .propagation_problems import FAMILIES, KINDS, with_indices
from .table import count, heading, row

METHODS = "mean", "var", "std", "cdf", "sf", "ppf", "isf", "shortfall"
MOST_EVALS = 2**17
# For the comparison: the tolerance of the indices, and the largest expansion.
ATOL, MOST_TERMS = 0.01, 220


@np.errstate(all="ignore")  # SciPy's tails overflow on their way to zero
def draw_question(model, method, rng):
    """Its arguments, its tolerance and the true answer. NaN stands for none."""
    digits = 4 if len(model.dist) == 1 else 0
    if method in ("mean", "var", "std"):
        exact = model.mean() if method == "mean" else model.var() ** (0.5 if method == "std" else 1)
        return (), {"rtol": 10 ** -(digits + rng.uniform(1.5, 3.5))}, exact
    p = 10 ** -rng.uniform(0.3, 3 if method in ("cdf", "ppf", "shortfall") else 7)
    t = model.isf(1 - p if method in ("cdf", "ppf") else p)
    if method in ("cdf", "sf"):
        return (t,), {"rtol": 10 ** -(digits + rng.uniform(1, 2.7))}, getattr(model, method)(t)
    width = model.isf(0.01) - model.isf(0.99)
    if model.order < math.inf:
        width = max(abs(t), 1)
    options = {"atol": width * 10 ** -(digits + rng.uniform(2, 3.7))}
    return (
        ((1 - p,), options, model.shortfall(1 - p)) if method == "shortfall" else ((p,), options, t)
    )


def trial(family, method, seed):
    """The result, its true error, and the error that was allowed."""
    rng = np.random.default_rng(
        [seed, zlib.crc32(f"{getattr(family, '__name__', family)} {method}".encode())]
    )
    if method == "sobol_indices":
        dist, g, exact = with_indices(rng, family)
        arguments, options = (), {"atol": 10 ** -rng.uniform(1.3, 2.3)}
    else:
        model = family(rng)
        dist, g, (arguments, options, exact) = (
            model.dist,
            model.g,
            draw_question(model, method, rng),
        )
    ask = getattr(slr.propagate(dist, g, vectorized=True, rng=seed), method)
    with warnings.catch_warnings(action="ignore", category=slr.ConvergenceWarning):
        result = ask(*arguments, **options, max_evals=MOST_EVALS, full_output=True)
    allowed = options.get("atol") or options["rtol"] * abs(exact)
    return result, np.abs(result.estimate - exact), allowed


def honesty(quick):
    columns = "runs", "converged", "of these, within tolerance", "others whose error held"
    heading(
        f"`propagate` on random models, in at most {count(MOST_EVALS)} runs", "method", *columns
    )
    seeds = range(1000, 1001 if quick else 1006)
    for method in (*METHODS, "sobol_indices"):
        families = KINDS if method == "sobol_indices" else FAMILIES
        trials = [
            trial(each, method, seed) for each in families[-1 if quick else 0 :] for seed in seeds
        ]
        claims = [np.max(off) <= most for r, off, most in trials if r.status == "converged"]
        # Where there is nothing to find, the error must be infinite.
        others = [
            np.all(np.fmin(off, np.inf) <= r.error)
            for r, off, _ in trials
            if r.status != "converged"
        ]
        row(method, len(trials), len(claims), sum(claims), f"{sum(others)} of {len(others)}")


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def models():
    """Names, marginals, models and their exact indices."""
    first, second, both = (1 + 0.02 * math.pi**4) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
    parts = np.array([[first, second, 0], [first + both, second, both]])
    yield "Ishigami", [(-math.pi, math.pi)] * 3, ishigami, parts / (first + second + both)

    def product(name, factors, variances):
        whole = (1 + variances).prod()
        exact = np.array([variances, variances * whole / (1 + variances)]) / (whole - 1)
        return name, [(0, 1)] * len(variances), lambda x: factors(x).prod(axis=1), exact

    k = 1 / np.arange(1, 7)
    yield product("exponentials", lambda x: np.exp(k * x), k / 2 / np.tanh(k / 2) - 1)
    a = np.array([0, 1, 4.5, 9])
    yield product(
        "Sobol's g (kinks)", lambda x: (abs(4 * x - 2) + a) / (1 + a), 1 / (3 * (1 + a) ** 2)
    )
    c = np.array([0.6, 0.4, 0.2])
    yield product("steps", lambda x: 1 + c * np.sign(x - 0.3) - 0.4 * c, 0.84 * c**2)


def by_chaos(ends, g, order):
    """Regression on twice as many Sobol' points as the expansion has terms."""
    joint = chaospy.J(*(chaospy.Uniform(*each) for each in ends))
    expansion = chaospy.generate_expansion(order, joint, normed=True)
    x = joint.sample(2 * len(expansion), rule="sobol")
    squares = chaospy.fit_regression(expansion, x, g(x.T), retall=True)[1][1:] ** 2
    uses = np.array(
        [each.exponents[np.abs(each.coefficients) > 1e-9].any(axis=0) for each in expansion[1:]]
    )
    alone = uses & (uses.sum(axis=1, keepdims=True) == 1)
    return x.shape[1], np.array([squares @ alone, squares @ uses]) / squares.sum()


def by_scipy(dist, g, power):
    found = stats.sobol_indices(func=lambda x: g(x.T), n=2**power, dists=dist, rng=power)
    return 2**power * (len(dist) + 2), np.array([found.first_order, found.total_order])


def first_to_meet(attempts, exact):
    """A peer is told the answer, and stops at the first size that comes within the tolerance."""
    for runs, found in attempts:
        if (off := np.abs(found - exact).max()) <= ATOL:
            return count(runs)
    return f"off by {off:.2g} at {count(runs)}"


def peers(quick):
    columns = "`propagate`", "its true error", "chaospy's regression", "SciPy's `sobol_indices`"
    heading(f"Runs for Sobol' indices within {ATOL}", "model", *columns)
    for name, ends, g, exact in itertools.islice(models(), 1, 2) if quick else models():
        dist = [stats.uniform(a, b - a) for a, b in ends]
        result = slr.propagate(dist, g, vectorized=True).sobol_indices(atol=ATOL, full_output=True)
        orders = (k for k in range(1, 12) if math.comb(k + len(ends), k) <= MOST_TERMS)
        chaos = first_to_meet((by_chaos(ends, g, order) for order in orders), exact)
        scipy = first_to_meet((by_scipy(dist, g, power) for power in range(5, 17)), exact)
        row(
            name,
            count(result.n_evals),
            f"{np.abs(result.estimate - exact).max():.1g}",
            chaos,
            scipy,
        )


def study(quick):
    peers(quick)
    honesty(quick)
