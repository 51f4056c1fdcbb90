"""Control variates."""

import math
import pickle

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from qmcpy.util import DimensionError, ParameterError
from test_qmcpy_criterion import Recorded
from test_qmcpy_problems import geometric, geometric_asian, square

from slr_plugin import CubScaledLattice, ScaledLattice
from slr_plugin._lattice.vectors import resolve_vector
from slr_plugin._qmcpy.control import fit_coefficients, pilot_points


def step(t):
    return 1.0 * (t.sum(-1) > 1.5)


def other_step(t):
    return 1.0 * (t[..., 0] > t[..., 1])


def stepped(t):
    return step(t) + t[..., 0] ** 2


def controlled(g=stepped, controls=(step,), means=(0.5,), shape=(), **options):
    measure = qp.Uniform(ScaledLattice(3, seed=7))
    variates = [qp.CustomFun(measure, each, shape) for each in controls]
    integrand = qp.CustomFun(measure, g, shape)
    return CubScaledLattice(
        integrand, control_variates=variates, control_variate_means=means, **options
    )


def test_a_control_takes_out_a_jump():
    g = Recorded(stepped)
    solution, data = controlled(g, abs_tol=1e-5).integrate()
    assert abs(solution - 5 / 6) <= 1e-5
    assert len(g.points) == data.n_total <= 2**17
    # The coefficient of least variance is 1.35, and would leave a third of the jump.
    assert data.beta == pytest.approx([1], abs=1e-3)


@given(a=st.floats(-1e3, 1e3), unit=st.sampled_from([1e-12, 1, 1e12]), seed=st.integers(0, 2**32))
def test_the_fit_finds_the_rough_parts_in_any_units(a, unit, seed):
    u = pilot_points(resolve_vector(None, 3), 512, np.random.default_rng(seed))
    controls = np.stack([unit * step(u), other_step(u), np.ones(len(u))])[..., None]
    g = a * step(u) - 2 * other_step(u) + np.exp(u[:, 2])
    beta = fit_coefficients(g[:, None], controls)[:, 0]
    assert beta * [unit, 1, 1] == pytest.approx([a, -2, 0], abs=1e-2)


def test_each_output_has_its_own_coefficients():
    def g(t):
        return np.stack([stepped(t), 3 * other_step(t) - step(t) + np.cos(t[..., 2])])

    controls = [lambda t, f=f: np.stack([f(t), f(t)]) for f in (step, other_step)]
    solution, data = controlled(g, controls, np.full((2, 2), 0.5), 2, abs_tol=1e-4).integrate()
    assert solution == pytest.approx([5 / 6, 1 + math.sin(1)], abs=1e-4)
    assert data.beta == pytest.approx(np.array([[1, 0], [-1, 3]]), abs=1e-2)


def test_a_control_on_another_measure_shares_the_unit_cube():
    sampler = ScaledLattice(2, seed=7)
    g = qp.CustomFun(qp.Gaussian(sampler), lambda t: other_step(t) + np.cos(t[..., 0]))
    control = qp.CustomFun(qp.Uniform(sampler, 2, 5), other_step)
    criterion = CubScaledLattice(g, 1e-4, control_variates=control, control_variate_means=0.5)
    solution, data = criterion.integrate()
    assert abs(solution - 0.5 - math.exp(-0.5)) <= 1e-4
    assert data.beta == pytest.approx([1], abs=0.05)


def test_a_geometric_average_controls_an_arithmetic_one():
    sampler = ScaledLattice(8, seed=7)
    asian = qp.FinancialOption(sampler, asian_mean_quadrature_rule="RIGHT")
    options = {"control_variates": geometric(sampler), "control_variate_means": geometric_asian(8)}
    solution, data = CubScaledLattice(asian, 1e-3, **options).integrate()
    net = qp.DigitalNetB2(8, seed=1)
    reference = qp.FinancialOption(net, asian_mean_quadrature_rule="RIGHT")(2**17).mean()
    assert abs(solution - reference) <= 1e-3
    assert data._slr_state["method"] == "g"


def test_options_survive_pickling_and_resuming():
    _, data = controlled(abs_tol=1e-3, alpha=1e-3, inflate=1.1).integrate()
    loaded = pickle.loads(pickle.dumps(data))
    criterion = loaded.stopping_crit
    assert (criterion.alpha, criterion.inflate, criterion.cv_mu.tolist()) == (1e-3, 1.1, [0.5])
    criterion.set_tolerance(1e-5)
    solution, later = criterion.integrate(resume=loaded)
    assert abs(solution - 5 / 6) <= 1e-5
    assert later.beta == data.beta


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"controls": [], "means": []}, "control variates was CustomFun and is now empty"),
        ({"means": [0.6]}, "control_variate_means differs"),
        ({"controls": [other_step]}, "the integrand was"),
    ],
)
def test_other_controls_make_another_problem(options, words):
    _, data = controlled().integrate()
    with pytest.raises(ParameterError, match=words):
        controlled(**options).integrate(resume=data)


def test_bad_controls():
    for means in (None, [0.5, 0.5]):
        with pytest.raises(DimensionError, match=r"control_variate_means .* shape \(1,\)"):
            controlled(means=means)
    with pytest.raises(DimensionError, match="for 0 control_variates"):
        controlled(controls=[])
    with pytest.raises(ParameterError, match="not finite"):
        controlled(means=[math.nan])
    integrand = qp.Keister(ScaledLattice(2))
    for control, words in [
        (square, "is a function"),
        (qp.Keister(ScaledLattice(2)), "same sampler"),
        (qp.BoxIntegral(integrand.sampler, [1, 2]), r"shape \(2,\)"),
    ]:
        with pytest.raises(ParameterError, match=words):
            CubScaledLattice(integrand, control_variates=[control], control_variate_means=[1])
