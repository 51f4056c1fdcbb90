"""The options, fields, warnings and errors of CubScaledLattice."""

import math
import pickle

import numpy as np
import pytest
import qmcpy as qp
import qmcpy_drop_in
from qmcpy.util import (
    CubatureWarning,
    DimensionError,
    MaxSamplesWarning,
    ParameterError,
    ParameterWarning,
)
from qmcpy.util.data import Data
from scipy import special
from test_qmcpy_problems import ishigami_indices, keister, square

from slr_plugin import PAPER_VECTOR, CubScaledLattice, ScaledLattice


class Recorded:
    def __init__(self, g):
        self.g, self.points = g, []

    def __call__(self, t):
        self.points += map(tuple, t)
        return self.g(t)


def normal(g, d=2, shape=(), seed=7):
    return qp.CustomFun(qp.Gaussian(ScaledLattice(d, seed=seed)), g, shape)


def kinked(t):
    return np.abs(t - 0.5).prod(-1)


KINKED = math.sqrt(2 / math.pi) * math.exp(-1 / 8) + 0.5 * special.erf(8**-0.5)


def rippled(t):
    """In one variable the kink is soon found; the ripple keeps the rule busy, and averages out."""
    return kinked(t) + 1e-5 * np.sin(1000 * t[..., 0])


def moments(t):
    return np.stack([np.exp(t.sum(-1)), square(t), 1e6 * np.cos(t[..., 0])])


MOMENTS = np.array([math.e, 2, 1e6 * math.exp(-0.5)])


def test_data_has_qmcpy_s_fields():
    g = Recorded(moments)
    criterion = CubScaledLattice(normal(g, shape=3), abs_tol=0, rel_tol=1e-8)
    solution, data = criterion.integrate()
    _, stock = qp.CubQMCLatticeG(normal(moments, shape=3), rel_tol=0.1).integrate()
    assert isinstance(data, Data)
    shared = ["solution_indv", "indv_bound_low", "indv_bound_high", "flags_indv", "compute_flags"]
    for name in stock.parameters + shared:
        assert np.shape(getattr(data, name)) == np.shape(getattr(stock, name)), name
    assert solution is data.solution
    assert solution == pytest.approx(MOMENTS, rel=1e-8)
    assert ((data.comb_bound_low <= MOMENTS) & (data.comb_bound_high >= MOMENTS)).all()
    assert data.comb_flags.all() and not data.compute_flags.any()
    assert data.n_total == len(g.points)
    assert data.stopping_crit is criterion
    assert "CubScaledLattice (AbstractStoppingCriterion)" in repr(data)
    assert str(data.n_total) in criterion.format_iteration_log()


def test_the_seed_decides_the_shifts():
    def solve(sampler):
        return CubScaledLattice(qp.CustomFun(qp.Gaussian(sampler), kinked)).integrate()[0]

    sampler = ScaledLattice(2, seed=1)
    assert solve(sampler) == solve(sampler) == solve(qp.Lattice(2, seed=1))
    others = [ScaledLattice(2, seed=2), ScaledLattice(2), *sampler.spawn(2)]
    assert len({float(solve(each)) for each in [sampler, *others]}) == 5


def test_a_chosen_vector_is_used_up_to_its_limit():
    lattice = ScaledLattice(3, seed=1, generating_vector=PAPER_VECTOR)
    solution, _ = CubScaledLattice(qp.Keister(lattice), abs_tol=1e-6).integrate()
    assert abs(solution - keister(3)) <= 1e-6
    lattice = ScaledLattice(3, seed=1, generating_vector=PAPER_VECTOR, m_max=8)
    wavy = qp.CustomFun(qp.Gaussian(lattice), lambda t: 1 + np.sin(40 * t).prod(-1))
    with pytest.warns(CubatureWarning, match="generating vector"):
        CubScaledLattice(wavy, abs_tol=1e-9, n_limit=2**17).integrate()


@pytest.mark.parametrize("kind", [qp.DigitalNetB2, qp.Halton, qp.IIDStdUniform, qp.Kronecker])
def test_any_sampler_gives_its_dimension_and_seed(kind):
    solution, data = CubScaledLattice(qp.Keister(kind(2, seed=1)), 1e-6).integrate()
    assert solution == CubScaledLattice(qp.Keister(qp.Lattice(2, seed=1)), 1e-6).integrate()[0]
    assert abs(solution - keister(2)) <= 1e-6
    assert f"{kind.__name__} gave only the dimension and the seed" in data.message


def test_no_tolerance_makes_n_limit_a_fixed_budget():
    with pytest.warns(MaxSamplesWarning, match=r"\(abs_tol=0, rel_tol=0\)"):
        solution, data = CubScaledLattice(normal(kinked), 0, 0, n_limit=2**14).integrate()
    assert 2**13 <= data.n_total <= 2**14
    assert abs(solution - KINKED**2) <= data.comb_bound_diff / 2 < 1e-3
    assert pickle.loads(pickle.dumps(data)).stopping_crit.abs_tol == 0


def test_n_limit_may_be_infinite():
    solution, data = CubScaledLattice(normal(kinked), 1e-3, n_limit=np.inf).integrate()
    assert abs(solution - KINKED**2) <= 1e-3
    assert pickle.loads(pickle.dumps(data)).stopping_crit.n_limit == np.inf


def test_replications_change_nothing():
    solution, _ = CubScaledLattice(qp.Keister(ScaledLattice(2, 8, seed=1)), 1e-8).integrate()
    assert abs(solution - keister(2)) <= 1e-8


@pytest.mark.parametrize(
    ("error_fun", "allowed"),
    [("either", 3e-3), ("BOTH", 1e-4 * KINKED**2), (lambda s, a, r: a / 10 + 0 * s, 3e-4)],
)
def test_error_fun(error_fun, allowed):
    solution, data = CubScaledLattice(normal(kinked), 3e-3, 1e-4, error_fun=error_fun).integrate()
    assert abs(solution - KINKED**2) <= allowed
    assert allowed / 100 < data.comb_bound_diff / 2 <= allowed


@pytest.mark.parametrize("error_fun", [lambda s, a, r: a * s, lambda s, a, r: np.nan])
def test_an_error_fun_that_gives_no_tolerance_is_never_met(error_fun):
    criterion = CubScaledLattice(normal(lambda t: -kinked(t)), n_limit=2**13, error_fun=error_fun)
    with pytest.warns(MaxSamplesWarning, match="above the tolerance 0 "):
        _, data = criterion.integrate()
    assert data.comb_bound_low <= -(KINKED**2) <= data.comb_bound_high


def test_set_tolerance_with_one_for_each_output():
    criterion = CubScaledLattice(normal(moments, shape=3), abs_tol=1e3)
    criterion.set_tolerance(abs_tol=[1e-10, 1e-3, 1.0])
    solution, _ = criterion.integrate()
    assert (np.abs(solution - MOMENTS) <= [1e-10, 1e-3, 1.0]).all()


@pytest.mark.parametrize("d", [2, 20])
def test_n_init_is_spent(d):
    criterion = CubScaledLattice(normal(lambda t: np.abs(t).sum(-1), d), abs_tol=1, n_init=2**14)
    solution, data = criterion.integrate()
    assert 2**14 <= data.n_total < 2**16
    assert abs(solution - d * math.sqrt(2 / math.pi)) <= data.comb_bound_diff / 2


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("n_limit", [2**6, 2**10, 5000])
def test_n_limit(d, n_limit):
    g = Recorded(rippled)
    with pytest.warns(MaxSamplesWarning, match="n_limit") as caught:
        solution, data = CubScaledLattice(normal(g, d), 1e-12, n_limit=n_limit).integrate()
    assert len(g.points) == data.n_total <= n_limit
    assert data.comb_bound_low <= KINKED**d <= data.comb_bound_high
    assert np.isfinite(solution) and not data.comb_flags and data.status == "not_converged"
    assert not any(word in str(caught[0].message) for word in ("max_evals", "rtol", "in points"))
    assert caught[0].filename == __file__


def test_an_integrand_that_showed_nothing_is_not_converged():
    with pytest.warns(CubatureWarning, match="zero at every node"):
        solution, data = CubScaledLattice(normal(lambda t: 0 * square(t))).integrate()
    assert solution == 0 and not data.comb_flags
    assert "log=True" not in data.message and "lb and ub" not in data.message


class Ratio(qp.AbstractIntegrand):
    """E x²·w / E w for a tiny weight w, with qmcpy's default for `dependency`."""

    def __init__(self, sampler):
        self.sampler, self.true_measure = sampler, qp.Gaussian(sampler)
        super().__init__(dimension_indv=2, dimension_comb=(), parallel=False)

    def g(self, t, compute_flags):
        assert compute_flags.shape == (2,)
        weight = 1e-30 * np.exp(-square(t) / 2)
        return np.stack([t[..., 0] ** 2 * weight, weight])

    def bound_fun(self, low, high):
        return (low[0] / high[1], high[0] / low[1]) if low[1] > 0 else (-np.inf, np.inf)


@pytest.mark.parametrize("d", [1, 3])
def test_the_tolerance_holds_for_the_combined_solution(d):
    solution, data = CubScaledLattice(Ratio(ScaledLattice(d, seed=7)), abs_tol=1e-8).integrate()
    assert abs(solution - 0.5) <= 1e-8
    assert data.comb_bound_diff <= 2e-8
    assert data.solution_indv[1] == pytest.approx(1e-30 / 2 ** (d / 2), rel=1e-7, abs=0)


def test_sensitivity_to_an_unused_variable_is_zero():
    integrand = qp.SensitivityIndices(normal(lambda t: t[..., 0] + 2 * t[..., 1], 3))
    solution, _ = CubScaledLattice(integrand, abs_tol=1e-2).integrate()
    assert solution == pytest.approx(np.tile([0.2, 0.8, 0], (2, 1)), abs=1e-2)


def test_flags_tell_which_solutions_are_unfinished():
    tolerances = np.array([[1.0, 1.0, 1.0], [1.0, 1e-12, 1.0]])
    integrand = qp.SensitivityIndices(qp.Ishigami(ScaledLattice(3, seed=7)))
    with pytest.warns(MaxSamplesWarning) as caught:
        _, data = CubScaledLattice(integrand, tolerances, n_limit=2**12).integrate()
    quoted = f"{data.comb_bound_diff[1, 1] / 2:.2g} of solution[1, 1] is above the tolerance 1e-12"
    assert quoted in str(caught[0].message)
    assert np.array_equal(data.comb_flags, tolerances == 1)
    assert np.array_equal(data.flags_indv, integrand.dependency(data.comb_flags))
    exact = ishigami_indices()
    assert ((data.comb_bound_low <= exact) & (exact <= data.comb_bound_high)).all()


def test_g_may_change_its_argument():
    def g(t):
        t *= t
        return t.sum(-1)

    measure = qp.Gaussian(qp.Gaussian(ScaledLattice(2, seed=7), 1, 2))
    criterion = CubScaledLattice(qp.CustomFun(measure, g), abs_tol=1e-8)
    solution, _ = criterion.integrate(resume=criterion.integrate()[1])
    assert abs(solution - 2) <= 1e-8


def test_faults_of_g():
    def broken(t):
        raise ValueError("mine")

    with pytest.raises(ValueError, match=r"^mine$"):
        CubScaledLattice(normal(broken)).integrate()
    with pytest.raises(ValueError, match=r"NaN or infinite at \[-"):
        CubScaledLattice(normal(lambda t: np.sqrt(t[..., 0]))).integrate()
    with pytest.raises(ParameterError, match="complex"):
        CubScaledLattice(normal(lambda t: np.exp(1j * t[..., 0]))).integrate()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"abs_tol": -1}, ParameterError, "abs_tol=-1"),
        ({"rel_tol": math.nan}, ParameterError, "rel_tol=nan"),
        ({"abs_tol": "small"}, ParameterError, "abs_tol='small'"),
        ({"abs_tol": 0}, ParameterError, "no error at all"),
        ({"abs_tol": 0, "n_limit": math.inf}, ParameterError, "a finite n_limit"),
        ({"error_fun": "BOTH"}, ParameterError, "no error at all"),
        ({"abs_tol": [1, 2]}, DimensionError, "shape"),
        ({"error_fun": "ANY"}, ParameterError, "'EITHER', 'BOTH'"),
        ({"n_init": 0}, ParameterError, "n_init=0"),
        ({"n_limit": 2.5}, ParameterError, "n_limit=2.5"),
        ({"alpha": 1}, ParameterError, "alpha=1"),
        ({"inflate": 0.5}, ParameterError, "inflate=0.5"),
        ({"rmse_tol": 0}, ParameterError, "rmse_tol=0"),
        ({"abstol": 0.1}, ParameterError, "abstol=0.1 is no option"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        CubScaledLattice(normal(square), **options)


def test_bad_integrands():
    with pytest.raises(ParameterError, match="CustomFun"):
        CubScaledLattice(square)
    with pytest.raises(ParameterError, match="randomize"):
        CubScaledLattice(qp.Keister(ScaledLattice(2, randomize=False)))
    with pytest.raises(ParameterError, match="rmse_tol"):
        CubScaledLattice(normal(square)).set_tolerance(rmse_tol=0.1)


def test_options_of_the_stock_criterion_are_announced_as_idle():
    with pytest.warns(ParameterWarning, match="ptransform='C1' has no effect"):
        CubScaledLattice(normal(square), ptransform="C1")


def test_example():
    before, after = qmcpy_drop_in.compare(1e-3)
    assert before.error <= 1e-3 and after.error <= 1e-3
    assert after.evaluations < before.evaluations
