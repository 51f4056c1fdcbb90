"""Scripts that work with qmcpy's own criteria go on working, at a like cost."""

import math
import os
import threading
import warnings

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util import MaxSamplesWarning, ParameterError, ParameterWarning
from scipy import interpolate, stats
from test_qmcpy_criterion import KINKED, Recorded, kinked, normal
from test_qmcpy_problems import bell, ishigami_indices, keister, lebesgue, square, wrapped

from slr_plugin import CubScaledLattice, ScaledLattice

DENSITY = stats.multivariate_normal([0, 0]).pdf


def first(t):
    return t[..., 0]


class QuantileOnly(stats.rv_continuous):
    def _ppf(self, u):
        return u * u


class OtherDensity(type(stats.norm)):
    """qmcpy samples it by its quantiles, which are still the normal's."""

    def _pdf(self, x):
        return 0.5 * np.exp(-np.abs(x))


class OtherQuantiles(type(stats.norm)):
    def _ppf(self, u):
        return 2 * super()._ppf(u)


class WideBridge(qp.BrownianMotion):
    def _bridge_transform(self, z):
        return 2 * super()._bridge_transform(z)


def own_factor(sampler):
    measure = qp.Gaussian(sampler)
    measure.a = np.array([[2.0, 0], [1, 1]])
    return measure


def stale_johnson(sampler):
    measure = qp.JohnsonsSU(sampler, 0, 1)
    measure.xi = 5  # qmcpy goes on sampling with the first value
    return measure


def damped(t):
    return np.exp(-t.sum(-1)) * np.cos(t.mean(-1))


def wave(t):
    return np.exp(-square(t)) * np.cos(t.sum(-1) / 4)


# name: dimension, true measure from a sampler, g, exact value, tolerance, most evaluations
CASES = {
    "g squeezes": (2, qp.Gaussian, DENSITY, 0.25 / math.pi, 1e-6, 2**16),
    "g squeezes, then indexes": (
        1,
        qp.Gaussian,
        lambda t: stats.multivariate_normal(0).pdf(t)[:] * (first(t) > 0),
        0.25 / math.sqrt(math.pi),
        1e-9,
        2**14,
    ),
    "own factor": (2, own_factor, lambda t: first(t) ** 2, 4, 1e-3, 2**15),
    "own bridge": (2, lambda s: WideBridge(s, decomp_type="bridge"), square, 6, 1e-2, 2**15),
    "stale parameter": (1, stale_johnson, first, 1, 1e-4, 2**13),
    "quantile only": (1, wrapped(QuantileOnly(a=0, b=1)()), first, 1 / 3, 1e-4, 2**12),
    "own density": (1, wrapped(OtherDensity(name="mine")()), square, 1, 1e-4, 2**12),
    "own quantiles": (1, wrapped(OtherQuantiles(name="mine")()), square, 4, 1e-4, 2**12),
    "parameters of shape (1,)": (2, wrapped(stats.norm([1.0], [2.0])), square, 10, 1e-3, 2**15),
    "discrete": (1, wrapped(stats.randint(0, 100)), first, 49.5, 1e-2, 2**15),
    "discrete and normal": (2, wrapped([stats.poisson(3), stats.norm()]), square, 13, 1e-6, 2**14),
    "exponential proposal": (
        12,
        lebesgue(wrapped(stats.expon())),
        damped,
        ((1 - 1j / 12) ** -12).real,
        1e-3,
        2**14,
    ),
    "normal proposal": (
        10,
        lebesgue(lambda s: qp.Gaussian(s, 0, 0.5)),
        lambda t: wave(t) / math.pi**5,
        math.exp(-10 / 64),
        1e-3,
        2**14,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_what_qmcpy_integrates(name):
    d, make, g, exact, tolerance, most = CASES[name]
    g = Recorded(g)
    integrand = qp.CustomFun(make(ScaledLattice(d, seed=7)), g)
    solution, data = CubScaledLattice(integrand, tolerance).integrate()
    assert abs(solution - exact) <= tolerance
    assert len(g.points) == data.n_total <= most


def test_a_noisy_g_in_one_variable():
    rng = np.random.default_rng(0)
    integrand = normal(lambda t: np.cos(first(t)) + 0.05 * rng.normal(size=len(t)), 1)
    solution, data = CubScaledLattice(integrand, 1e-2, n_limit=2**16).integrate()
    assert abs(solution - math.exp(-0.5)) <= 1e-2
    assert data.n_total <= 2**13


@pytest.mark.parametrize("d", [1, 2])
def test_a_g_that_raises_further_out_than_qmcpy_samples(d):
    table = interpolate.RegularGridInterpolator([[-6, 6]] * d, np.arange(2.0**d).reshape([2] * d))
    solution, _ = CubScaledLattice(normal(table, d), 1e-5).integrate()
    assert abs(solution - (2**d - 1) / 2) <= 1e-5


def test_measures_that_squeeze_a_single_point():
    def chain(d):
        return qp.Keister(qp.Gaussian(qp.Kumaraswamy(ScaledLattice(d, seed=7), 0.8, 0.8)))

    assert abs(CubScaledLattice(chain(2), 1e-3).integrate()[0] - keister(2)) <= 1e-3
    indices, _ = CubScaledLattice(qp.SensitivityIndices(chain(2)), 0.05).integrate()
    assert indices[:, 0] == pytest.approx(indices[:, 1], abs=0.1)


def test_a_wrong_shape_is_named():
    with pytest.raises(ParameterError, match=r"returned shape \(\d+, 2\).*dimension_indv"):
        CubScaledLattice(normal(lambda t: t, shape=2)).integrate()


def test_invalid_parameters_are_refused_by_name():
    integrand = qp.CustomFun(qp.SciPyWrapper(ScaledLattice(1), stats.norm(0, -1)), first)
    with pytest.raises(ParameterError, match="scale=-1"):
        CubScaledLattice(integrand).integrate()


def test_a_kept_proposal_is_kept_on_resuming():
    volume = qp.Lebesgue(qp.Gaussian(ScaledLattice(3, seed=7), 1))
    criterion = CubScaledLattice(qp.CustomFun(volume, bell), 1e-2)
    _, data = criterion.integrate()
    criterion.set_tolerance(1e-5)
    solution, data = criterion.integrate(resume=data)
    assert data._slr_state["keeps_proposal"]
    assert abs(solution - math.pi**1.5) <= 1e-5


@pytest.mark.parametrize("seed", [0, 3])
def test_n_init_finds_a_window(seed):
    at = 0.13 + 0.24 * seed
    measure = qp.Uniform(ScaledLattice(1, seed=seed))
    integrand = qp.CustomFun(measure, lambda t: first(t) + (abs(first(t) - at) < 0.005))
    solution, data = CubScaledLattice(integrand, 1e-3, n_init=2**12).integrate()
    assert abs(solution - 0.51) <= 1e-3
    assert data.n_total >= 2**12


def test_n_init_finds_a_ball_that_a_saved_run_missed():
    def g(t):
        return np.exp(first(t)) + 1000 * (square(t - 0.37) < 0.03**2)

    integrand = qp.CustomFun(qp.Uniform(ScaledLattice(3, seed=4)), g)
    missed, data = CubScaledLattice(integrand, 0.05, n_init=2**8).integrate()
    solution, data = CubScaledLattice(integrand, 0.05, n_init=2**16).integrate(resume=data)
    assert abs(missed - (math.e - 1)) <= 1e-3
    assert abs(solution - (math.e - 1) - 4000 / 3 * math.pi * 0.03**3) <= 0.05
    assert data.n_total >= 2**16


@pytest.mark.parametrize("d", [1, 3])
def test_an_n_init_that_n_limit_cuts_short_is_not_converged(d):
    with pytest.warns(MaxSamplesWarning, match="n_limit=4096 leaves no room for the n_init=8192"):
        solution, data = CubScaledLattice(normal(square, d), 1, 0, 2**13, 2**12).integrate()
    assert abs(solution - d) <= 1
    assert data.n_total <= 2**12 and not data.comb_flags


def test_alpha_and_inflate_widen_the_bounds():
    def half_width(**options):
        return CubScaledLattice(normal(kinked), 1, **options).integrate()[1].comb_bound_diff / 2

    plain = half_width()
    assert half_width(inflate=1.5) == pytest.approx(1.5 * plain)
    assert half_width(alpha=1e-3) > 1.27 * plain > plain > half_width(alpha=0.05) > 0.76 * plain
    solution, data = CubScaledLattice(normal(kinked), 1e-3, inflate=10).integrate()
    assert abs(solution - KINKED**2) <= 1e-4 and data.comb_bound_diff <= 2e-3


def test_rmse_tol_sets_abs_tol():
    criterion = CubScaledLattice(normal(kinked), rmse_tol=1e-3, alpha=0.05)
    assert criterion.abs_tol == pytest.approx(1.96e-3, rel=1e-4)


def test_every_option_of_qmcpy_s_criteria_is_honoured_or_warned_of():
    honoured = {"self", "integrand", "abs_tol", "rel_tol", "n_init", "n_limit", "error_fun"}
    honoured |= {"alpha", "inflate", "rmse_tol", "control_variates", "control_variate_means"}
    criteria = [kind for name, kind in vars(qp).items() if name.startswith(("CubM", "CubQ"))]
    codes = [kind.__init__.__code__ for kind in criteria]
    others = {name for code in codes for name in code.co_varnames[: code.co_argcount]} - honoured
    assert {"order", "update_cv_coeffs", "fudge", "levels_max"} <= others
    for name in others:
        with pytest.warns(ParameterWarning, match=f"{name}=2 has no effect") as caught:
            CubScaledLattice(normal(square), **{name: 2})
        assert caught[0].filename == __file__
    CubScaledLattice(normal(square), check_cone=False, update_cv_coeffs=False, n_init=256.0)


def test_every_field_of_qmcpy_s_data_is_there_or_explained():
    _, data = CubScaledLattice(normal(square)).integrate()
    _, stock = qp.CubQMCLatticeG(normal(square)).integrate()
    for name in {name for name in vars(stock) if name[0] != "_"} - set(vars(data)):
        with pytest.raises(AttributeError, match=f"no {name}, since CubScaledLattice"):
            getattr(data, name)
    assert not hasattr(data, "xfull") and not hasattr(data, "misspelt")


class Flagged:
    """An easy output and a hard one. What is not asked for is NaN."""

    def __init__(self):
        self.n = np.zeros(2, int)

    def __call__(self, t, compute_flags):
        self.n += len(t) * compute_flags
        values = np.stack([np.cos(t.sum(-1)), kinked(t) + 1e-3 * np.sin(1000 * first(t))])
        return np.where(compute_flags[:, None], values, np.nan)


@pytest.mark.parametrize(("d", "tight"), [(1, 1e-7), (2, 1e-4), (4, 1e-3)])
def test_finished_outputs_stop_costing(d, tight):
    g, exact = Flagged(), [math.exp(-d / 2), KINKED**d]
    criterion = CubScaledLattice(normal(g, d, 2), [0.1, tight])
    solution, data = criterion.integrate()
    assert (np.abs(solution - exact) <= [0.1, tight]).all()
    assert np.array_equal(g.n, data.n)
    assert 2**10 <= data.n[0] < data.n[1] / 4 and data.n[1] == data.n_total
    # It stays finished for as long as its tolerance allows.
    criterion.set_tolerance([0.1, tight / 2])
    solution, later = criterion.integrate(resume=data)
    assert (np.abs(solution - exact) <= [0.1, tight / 2]).all()
    assert later.n[0] <= 1.1 * data.n[0]
    criterion.set_tolerance([1e-3, tight])
    solution, _ = criterion.integrate(resume=data)
    assert (np.abs(solution - exact) <= [1e-3, tight]).all()


def test_finished_indices_stop_costing():
    tolerances = np.array([[0.5, 0.5, 0.5], [2e-2, 0.5, 0.5]])
    integrand = qp.SensitivityIndices(qp.Ishigami(ScaledLattice(3, seed=7)))
    solution, data = CubScaledLattice(integrand, tolerances).integrate()
    assert (np.abs(solution - ishigami_indices()) <= tolerances).all()
    assert data.n[0].max() < data.n[1, 0, 0] == data.n_total


@pytest.mark.skipif(os.name != "posix", reason="qmcpy's pools fork")
@pytest.mark.parametrize("kind", ["direct", "cube", "indices", "threads"])
def test_parallel_opens_one_pool(kind, tmp_path):
    def g(t):
        assert t.shape == (2,)
        if t[0] > 0.97:
            (tmp_path / f"{os.getpid()}-{threading.get_ident()}").touch()
        return np.exp(t[0] + t[1])

    measure = qp.Uniform(ScaledLattice(2, seed=7))
    integrand = qp.CustomFun(measure, g, (), 2)
    integrand.threadpool, exact = kind == "threads", (math.e - 1) ** 2
    if kind == "cube":
        integrand = qp.CustomFun(
            qp.Uniform(qp.Kumaraswamy(measure.discrete_distrib, 1, 1)), g, (), 2
        )
    if kind == "indices":
        ratio = (math.e + 1) / (math.e - 1) / 2
        integrand, exact = (
            qp.SensitivityIndices(integrand),
            [[1 / (ratio + 1)], [ratio / (ratio + 1)]],
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        solution, _ = CubScaledLattice(integrand, 0.1, n_init=2**8).integrate()
    assert np.abs(solution - exact).max() <= 0.1
    workers = {path.name for path in tmp_path.iterdir()}
    assert len(workers) in (1, 2) and f"{os.getpid()}-{threading.get_ident()}" not in workers
