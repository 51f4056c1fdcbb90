"""Each integrator behind one signature: (problem, cap, seed) to (estimate, claims success)."""

import functools
import importlib.util
import math
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import qmcpy
from scipy import integrate, stats

from . import forms

HAS_TASMANIAN = importlib.util.find_spec("Tasmanian") is not None
# The most nodes times variables of a sparse grid. chaospy builds them in Python, and slowly.
LARGEST_GRID = 2**22 if HAS_TASMANIAN else 2**12
# Beyond this, qmcpy's lattice is slow to generate and seldom cheaper than its net.
LARGEST_LATTICE = 2**18
# `cubature` spends about a millisecond of Python on each region, however few its nodes.
MOST_REGIONS = 2**11


@dataclass(frozen=True)
class Attempt:
    """`error` is the true relative error, and NaN if there was no estimate."""

    error: float
    evaluations: int
    seconds: float
    claimed: bool
    solved: bool


class GaveUp(Exception):
    """The contender reached its cap, or does not take this kind of problem."""


class Counted:
    """g, with a count of the points at which it is called."""

    def __init__(self, problem, cap=math.inf):
        self._problem, self._cap, self.evaluations = problem, cap, 0

    def __call__(self, x):
        points = np.size(x) // self._problem.dimension
        if self.evaluations + points > self._cap:
            raise GaveUp
        self.evaluations += points
        return self._problem.g(x)


def attempt(contender, problem, cap, seed):
    g, start = Counted(problem, cap), time.process_time()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            estimate, claimed = contender(replace(problem, g=g), cap, seed)
        except GaveUp:
            estimate, claimed = math.nan, False
    error, seconds = abs(float(estimate) / problem.exact - 1), time.process_time() - start
    claimed = bool(claimed and math.isfinite(error))
    return Attempt(error, g.evaluations, seconds, claimed, claimed and error <= problem.rtol)


def ours(problem, cap, seed):
    result = problem.solve(rtol=problem.rtol, max_evals=cap, rng=seed)
    return result.estimate, result.status == "converged"


def qmcpy_criterion(criterion, points, largest, problem, cap, seed):
    problem, sampler = forms.as_expectation(problem), points(problem.dimension, seed=seed)
    if cap < 2**10:  # its first sample
        raise GaveUp
    integrand = qmcpy.CustomFun(forms.true_measure(sampler, problem.dist), problem.g)
    limit = 2 ** int(math.log2(min(cap, largest)))
    options = {"abs_tol": 0, "rel_tol": problem.rtol, "n_limit": limit}
    solution, data = criterion(integrand, **options).integrate()
    return solution, np.all(data.comb_flags)


def replicated_sobol(problem, cap, seed):
    """Eight scrambled copies, doubled until Student's 99% interval is within the tolerance."""
    problem = forms.as_expectation(problem)
    streams = np.random.default_rng(seed).spawn(8)
    engines = [stats.qmc.Sobol(problem.dimension, bits=52, rng=rng) for rng in streams]
    sums, n = np.zeros(8), 0
    while 8 * (n + (more := n or 64)) <= cap:
        sums += [problem.g(forms.from_cube(problem.dist, e.random(more))).sum() for e in engines]
        n += more
        if stats.t.ppf(0.995, 7) * stats.sem(sums) < problem.rtol * abs(sums.mean()):
            return sums.mean() / n, True
    raise GaveUp


def scipy_cubature(rule, problem, cap, seed):
    d = problem.dimension
    if d not in ((1, 2, 3) if rule == "gk21" else (2, 3, 4)):
        raise GaveUp
    f, lower, upper = forms.with_density(problem)
    options = {"rule": rule, "rtol": problem.rtol, "max_subdivisions": MOST_REGIONS // 2**d}
    result = integrate.cubature(f, lower, upper, **options)
    return np.squeeze(result.estimate), result.status == "converged"


def scipy_tanhsinh(problem, cap, seed):
    if problem.dimension > 1 or problem.limits is None:
        raise GaveUp
    result = integrate.tanhsinh(problem.g, *problem.limits, rtol=problem.rtol)
    return result.integral, result.success


def scipy_quad(problem, cap, seed):
    if problem.dimension > 1 or problem.limits is None:
        raise GaveUp
    value, error = integrate.quad(problem.g, *problem.limits, epsabs=0, epsrel=problem.rtol)
    return value, error <= problem.rtol * abs(value)


def sparse_grid(rule, problem, cap, seed):
    """Smolyak grids have no error estimate, so the level grows until two in a row agree."""
    counted, problem = problem.g, forms.as_expectation(problem)
    place = forms.from_cube if rule == "patterson" else forms.from_normals
    estimate, d, spent = math.nan, problem.dimension, counted.evaluations
    for level in range(9):  # Patterson's rules end here.
        if grid_size(rule, d, level) > min(cap, LARGEST_GRID // d):
            break
        nodes, weights = smolyak(rule, d, level)
        if rule == "patterson":  # Nested, so a real code would reuse the earlier values.
            counted.evaluations = spent
        previous, estimate = estimate, weights @ problem.g(place(problem.dist, nodes))
        if abs(estimate - previous) < problem.rtol * abs(estimate):
            return estimate, True
    raise GaveUp


def grid_size(rule, d, level):
    """Exact for Patterson's nested rules, and slightly too large for Hermite's."""
    if rule == "hermite":
        return math.comb(2 * d + level, level)
    return sum(2**k * math.comb(d + k - 1, k) for k in range(level + 1))


@functools.lru_cache(32 if HAS_TASMANIAN else None)
def smolyak(rule, d, level):
    """Nodes (n, d) and weights, for the unit cube ("patterson") or for standard normals."""
    if HAS_TASMANIAN:
        import Tasmanian

        grid = Tasmanian.makeGlobalGrid(d, 0, level, "level", f"gauss-{rule}")
        x, weights = grid.getPoints(), grid.getQuadratureWeights()
        return (x + 1) / 2 if rule == "patterson" else x * math.sqrt(2), weights / weights.sum()
    import chaospy

    law, name = (chaospy.Uniform(), rule) if rule == "patterson" else (chaospy.Normal(), "gaussian")
    x, weights = chaospy.generate_quadrature(level, chaospy.Iid(law, d), rule=name, sparse=True)
    return x.T, weights


NET = "qmcpy CubQMCNetG"
QMC = {
    NET: functools.partial(qmcpy_criterion, qmcpy.CubQMCNetG, qmcpy.DigitalNetB2, 2**32),
    "qmcpy CubQMCLatticeG": functools.partial(
        qmcpy_criterion, qmcpy.CubQMCLatticeG, qmcpy.Lattice, LARGEST_LATTICE
    ),
    "replicated Sobol'": replicated_sobol,
}
PEERS = QMC | {
    "SciPy tanhsinh": scipy_tanhsinh,
    "SciPy quad": scipy_quad,
    "sparse Patterson": functools.partial(sparse_grid, "patterson"),
    "sparse Hermite": functools.partial(sparse_grid, "hermite"),
    "SciPy cubature, gk21": functools.partial(scipy_cubature, "gk21"),
    "SciPy cubature, Genz-Malik": functools.partial(scipy_cubature, "genz-malik"),
}
