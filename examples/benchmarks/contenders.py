"""Each integrator behind one signature, set up as its own documentation advises."""

import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import qmcpy
from scipy import integrate, stats

import slr_plugin as slr


@dataclass(frozen=True)
class Caps:
    evaluations: int
    seconds: float


@dataclass(frozen=True)
class Attempt:
    """`error` is the true relative error, and NaN if there was no estimate."""

    error: float
    evaluations: int
    seconds: float
    claims_success: bool


class OutOfBudget(Exception):
    pass


class Counted:
    """g, with a count of the points at which it is called."""

    def __init__(self, problem, caps):
        self._problem, self._caps = problem, caps
        self.evaluations, self.start = 0, time.perf_counter()

    def __call__(self, x):
        points = np.size(x) // self._problem.dimension
        late = time.perf_counter() - self.start > self._caps.seconds
        if late or self.evaluations + points > self._caps.evaluations:
            raise OutOfBudget
        self.evaluations += points
        return self._problem.g(x)


def attempt(contender, problem, caps, seed):
    g = Counted(problem, caps)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            estimate, claims_success = contender(replace(problem, g=g), caps, seed)
        except OutOfBudget:
            estimate, claims_success = np.nan, False
    error = abs(float(estimate) / problem.exact - 1)
    return Attempt(error, g.evaluations, time.perf_counter() - g.start, bool(claims_success))


def scaled_lattice(problem, caps, seed):
    options = {"rtol": problem.rtol, "max_evals": caps.evaluations, "rng": seed}
    result = slr.expect(problem.dist, problem.g, full_output=True, **options)
    return result.estimate, result.status == "converged"


def qmcpy_net(problem, caps, seed):
    sampler = qmcpy.DigitalNetB2(problem.dimension, seed=seed)
    return _qmcpy(qmcpy.CubQMCNetG, sampler, problem, caps)


def qmcpy_lattice(problem, caps, seed):
    return _qmcpy(qmcpy.CubQMCLatticeG, qmcpy.Lattice(problem.dimension, seed=seed), problem, caps)


def _qmcpy(criterion, sampler, problem, caps):
    integrand = qmcpy.CustomFun(true_measure(sampler, problem.dist), problem.g)
    limit = min(caps.evaluations, sampler.n_limit)
    solution, data = criterion(
        integrand, abs_tol=0, rel_tol=problem.rtol, n_limit=limit
    ).integrate()
    return solution, np.all(data.comb_flags)


def true_measure(sampler, dist):
    if isinstance(dist, list):
        if all(each.dist.name == "norm" for each in dist):
            return qmcpy.Gaussian(sampler, [d.mean() for d in dist], [d.var() for d in dist])
        return qmcpy.SciPyWrapper(sampler, dist)
    if hasattr(dist, "df"):
        return qmcpy.StudentT(sampler, dist.loc, dist.shape, dist.df)
    return qmcpy.Gaussian(sampler, dist.mean, dist.cov)


def scipy_cubature(problem, caps, seed):
    d, dist = problem.dimension, problem.dist
    # The cost of one region: both rules are applied once for the error, and the finer again.
    if d <= 3:
        rule, cost = "gk21", 2 * 21**d + 10**d
    else:
        rule, cost = "genz-malik", 3 * (2**d + 2 * d * (d + 1) + 1)
    splits = (caps.evaluations // cost - 1) // 2**d
    if splits < 1:
        raise OutOfBudget

    def f(x):
        if not isinstance(dist, list):
            density = dist.pdf(x)
        else:
            density = np.prod([each.pdf(row) for each, row in zip(dist, x.T, strict=True)], axis=0)
        return np.where(density > 0, problem.g(x) * density, 0)

    ends = [each.support() for each in dist] if isinstance(dist, list) else [(-np.inf, np.inf)] * d
    lower, upper = np.transpose(ends)
    result = integrate.cubature(
        f, lower, upper, rule=rule, rtol=problem.rtol, max_subdivisions=splits
    )
    return result.estimate, result.status == "converged"


def chaospy_gauss(problem, caps, seed):
    """Tensor Gauss rules have no error estimate, so the order grows until two in a row agree."""
    joint, place = _chaospy_form(problem.dist)
    estimate, order, spent = np.nan, 2, 0
    # chaospy 4.3.21 raises an error above this order.
    while joint is not None and order <= 68:
        spent += (order + 1) ** problem.dimension
        if spent > caps.evaluations:
            break
        nodes, weights = _chaospy().generate_quadrature(order, joint, rule="gaussian")
        previous, estimate = estimate, weights @ problem.g(place(nodes.T))
        if abs(estimate - previous) <= problem.rtol * abs(estimate):
            return estimate, True
        order += 2 * max(order // 5, 1)
    return estimate, False


def _chaospy():
    import chaospy

    return chaospy


def _chaospy_form(dist):
    """Independent standard variables and the map to `dist`; None where moments do not exist."""
    chaospy = _chaospy()
    if isinstance(dist, stats._multivariate.multivariate_normal_frozen):
        factor = np.linalg.cholesky(dist.cov)
        return chaospy.Iid(chaospy.Normal(), dist.dim), lambda z: dist.mean + z @ factor.T
    families = {
        "norm": chaospy.Normal,
        "logistic": chaospy.Logistic,
        "uniform": chaospy.Uniform,
        "gamma": chaospy.Gamma,
        "beta": chaospy.Beta,
        "lognorm": lambda s: chaospy.LogNormal(0, s),
    }
    if not isinstance(dist, list) or any(each.dist.name not in families for each in dist):
        return None, None
    shapes, loc, scale = zip(*(d.dist._parse_args(*d.args, **d.kwds) for d in dist), strict=True)
    marginals = [families[d.dist.name](*s) for d, s in zip(dist, shapes, strict=True)]
    return chaospy.J(*marginals), lambda z: loc + z * scale
