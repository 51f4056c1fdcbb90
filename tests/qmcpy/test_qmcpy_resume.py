"""Going on from `Data`."""

import math
import pickle

import numpy as np
import problems
import pytest
import qmcpy as qp
from hypothesis import given, settings
from hypothesis import strategies as st
from qmcpy.util import CubatureWarning, MaxSamplesWarning, ParameterError
from qmcpy.util.data import Data
from scipy import special, stats
from test_qmcpy_criterion import KINKED, MOMENTS, Recorded, kinked, moments, normal, rippled
from test_qmcpy_problems import geometric, keister, lorentz, square

from slr_plugin import CubScaledLattice, ScaledLattice
from slr_plugin._qmcpy import replay


def lattice(d):
    return ScaledLattice(d, seed=7)


def repeated(before, after):
    """Nodes crowd onto a kink that was cut out, until different ones round to the same float."""
    shared = set(before.points) & set(after.points)
    return [x for x in shared if len(x) > 1 or abs(x[0] - 0.5) > 1e-9]


def radial(t):
    return np.cos(np.sqrt(square(t) / 2)) * (1 + 0.05 * t[..., 0])


def call(t):
    return np.maximum(t.sum(-1) - 1, 0)


RESISTANCE = problems.resistance(np.full(8, 1 / 8))
CALL = 4 * stats.norm.pdf(0.25) - special.ndtr(-0.25)

# name: true measure, g, exact value, a first tolerance and a second
PROBLEMS = {
    "line": (lambda: qp.Gaussian(lattice(1)), rippled, KINKED, 1e-3, 1e-7),
    "two pieces": (
        lambda: qp.SciPyWrapper(lattice(1), stats.laplace()),
        rippled,
        0.5 + math.exp(-0.5),
        1e-3,
        1e-5,
    ),
    "plane": (lambda: qp.Gaussian(lattice(2)), kinked, KINKED**2, 1e-3, 5e-5),
    "four cells": (
        lambda: qp.SciPyWrapper(lattice(2), stats.laplace()),
        kinked,
        (0.5 + math.exp(-0.5)) ** 2,
        1e-3,
        5e-5,
    ),
    "volume": (
        lambda: qp.Lebesgue(qp.Gaussian(lattice(3))),
        lorentz,
        math.pi**3,
        1e-3,
        4e-5,
    ),
    "cube": (lambda: qp.Kumaraswamy(lattice(2), 1, 1), kinked, 1 / 16, 1e-4, 4e-6),
    "ridge": (lambda: qp.Gaussian(lattice(16)), call, CALL, 1e-5, 4e-7),
    "regraded": (lambda: qp.Uniform(lattice(8)), RESISTANCE.g, RESISTANCE.exact, 1e-5, 1e-6),
    "polar": (lambda: qp.Gaussian(lattice(8)), radial, keister(8) / math.pi**4, 1e-3, 4e-5),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_resuming_pays_for_no_point_twice(name, tmp_path):
    measure, function, exact, loose, tight = PROBLEMS[name]
    before, after = Recorded(function), Recorded(function)
    _, first = CubScaledLattice(qp.CustomFun(measure(), lambda t: before(t)), loose).integrate()
    loaded = Data.load(first.save(tmp_path / "run.pkl", compress=True))
    tight = min(tight, first.comb_bound_diff / 4)  # a rule may do far better than it was asked to
    untouched = pickle.dumps(loaded)
    criterion = CubScaledLattice(qp.CustomFun(measure(), after), tight)
    solution, second = criterion.integrate(resume=loaded)
    assert abs(solution - exact) <= tight
    assert second.n_total == len(before.points) + len(after.points) > first.n_total + 16
    assert not repeated(before, after)
    assert (second.resumed, second.n_resume_from) == (True, first.n_total)
    assert pickle.dumps(loaded) == untouched
    assert "RESUME" in criterion.format_iteration_log()
    if name in ("line", "plane", "volume", "ridge"):  # the file loses nothing
        again = CubScaledLattice(qp.CustomFun(measure(), function), tight)
        assert again.integrate(first)[0] == solution


@pytest.mark.parametrize("d", [2, 5])
def test_an_interrupted_run_costs_little_more_than_an_unbroken_one(d):
    tolerance = {2: 1e-5, 5: 1e-3}[d]
    _, unbroken = CubScaledLattice(normal(kinked, d), tolerance).integrate()
    with pytest.warns(MaxSamplesWarning):
        _, part = CubScaledLattice(normal(kinked, d), tolerance, n_limit=2**13).integrate()
    solution, data = CubScaledLattice(normal(kinked, d), tolerance).integrate(resume=part)
    assert abs(solution - KINKED**d) <= tolerance
    assert data.n_total <= 1.1 * unbroken.n_total


@settings(max_examples=6)
@given(n_limit=st.integers(16, 6000), d=st.integers(1, 3))
def test_no_limit_makes_a_resume_repeat_a_point(n_limit, d):
    before, after = Recorded(rippled), Recorded(rippled)
    with pytest.warns(MaxSamplesWarning):
        _, part = CubScaledLattice(normal(before, d), 1e-9, n_limit=n_limit).integrate()
    with pytest.warns(MaxSamplesWarning):
        CubScaledLattice(normal(after, d), 1e-9, n_limit=2**13).integrate(resume=part)
    assert not repeated(before, after)


def test_a_line_that_was_cut_at_a_kink_goes_on():
    criterion = CubScaledLattice(normal(rippled, 1), 1e-7)
    _, first = criterion.integrate()
    criterion.set_tolerance(abs_tol=1e-12)
    solution, second = criterion.integrate(resume=first)
    assert abs(solution - KINKED) <= 1e-12
    assert second.n_total > first.n_total + 16


def test_a_far_stricter_tolerance_costs_little_more_than_a_fresh_run():
    before, after = Recorded(moments), Recorded(moments)
    _, first = CubScaledLattice(normal(before, shape=3), 0, 1e-2).integrate()
    _, fresh = CubScaledLattice(normal(moments, shape=3), 0, 1e-11).integrate()
    solution, data = CubScaledLattice(normal(after, shape=3), 0, 1e-11).integrate(resume=first)
    assert solution == pytest.approx(MOMENTS, rel=1e-11)
    assert data.n_total <= 1.1 * fresh.n_total
    assert not repeated(before, after)


def test_a_finished_run_only_checks_g_and_needs_no_seed():
    solution, first = CubScaledLattice(normal(kinked, seed=None)).integrate()
    again, second = CubScaledLattice(normal(kinked, seed=None)).integrate(resume=first)
    assert again == solution
    assert second.n_total <= first.n_total + 16


def test_a_resume_is_never_worse_than_the_saved_run():
    """Only the sliced rule gets this far on a jump."""
    disc = qp.CustomFun(qp.Uniform(lattice(2)), lambda t: 1.0 * (square(t) < 1))
    solution, first = CubScaledLattice(disc, 1e-6).integrate()
    again, second = CubScaledLattice(disc, 1e-6).integrate(resume=first)
    assert again == solution and second.n_total <= first.n_total + 16
    with pytest.warns(MaxSamplesWarning):
        again, _ = CubScaledLattice(disc, 1e-14, n_limit=first.n_total + 999).integrate(first)
    assert abs(again - math.pi / 4) <= 1e-6


def test_a_g_that_draws_random_numbers_is_recognised_up_to_its_noise():
    rng = np.random.default_rng(0)

    def noisy(mean):
        return normal(lambda t: rng.normal(mean + np.cos(t[..., 0]), 0.01))

    _, data = CubScaledLattice(noisy(0), 1e-2).integrate()
    solution, _ = CubScaledLattice(noisy(0), 3e-4).integrate(resume=data)
    assert abs(solution - math.exp(-0.5)) <= 3e-4
    with pytest.raises(ParameterError, match="the integrand was"):
        CubScaledLattice(noisy(1)).integrate(resume=data)


def test_a_g_that_loses_digits_is_still_recognised():
    def slope(t):
        return (np.exp(t[..., 0] + 1e-7) - np.exp(t[..., 0])) / 1e-7

    criterion = CubScaledLattice(normal(slope), 1e-4)
    solution, _ = criterion.integrate(resume=criterion.integrate()[1])
    assert abs(solution - math.exp(0.5)) <= 1e-4


@pytest.mark.parametrize("d", [1, 2])
def test_a_divergent_run_stays_divergent(d):
    criterion = CubScaledLattice(qp.CustomFun(qp.SciPyWrapper(lattice(d), stats.cauchy()), square))
    data = None
    for _ in range(2):
        with pytest.warns(CubatureWarning, match="divergent"):
            solution, data = criterion.integrate(resume=data)
        assert np.isnan(solution)


def custom(measure, g=square, shape=()):
    return qp.CustomFun(measure, g, shape)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (qp.Keister(lattice(3)), qp.Ishigami(lattice(3)), "was Keister and is now Ishigami"),
        (qp.Keister(lattice(2)), qp.Keister(lattice(3)), "dimension was 2 and is now 3"),
        (normal(square), normal(moments, shape=3), "shape of the outputs"),
        (normal(square), custom(qp.Uniform(lattice(2))), "was Gaussian and is now Uniform"),
        (normal(square), custom(qp.Gaussian(lattice(2), 1e-6)), "parameter of the true measure"),
        (
            custom(qp.SciPyWrapper(lattice(1), stats.t(5))),
            custom(qp.SciPyWrapper(lattice(1), stats.t(6))),
            "parameter of the true measure",
        ),
        (
            custom(qp.Gaussian(qp.Gaussian(lattice(2)), 0.5)),
            custom(qp.Gaussian(qp.Gaussian(lattice(2)), 0.6)),
            "weight of the true measure",
        ),
        (geometric(lattice(2)), geometric(lattice(2), strike_price=36), "strike_price was 35"),
        (qp.Ishigami(lattice(3)), qp.Ishigami(lattice(3), b=0.11), "the integrand was"),
        (normal(square), normal(lambda t: square(t) * (1 + 1e-9)), "the integrand was"),
        (normal(square, 1), normal(kinked, 1), "the integrand was"),
        (
            normal(lambda t: 1.0 * (t[..., 0] > 4)),
            normal(lambda t: 2.0 * (t[..., 0] > 4)),
            "the integrand was",
        ),
    ],
)
def test_a_different_problem_is_refused(first, second, words):
    _, data = CubScaledLattice(first).integrate()
    with pytest.raises(ParameterError, match=words):
        CubScaledLattice(second).integrate(resume=data)


def test_a_measure_may_move_as_quantiles_do_between_releases_of_scipy():
    _, data = CubScaledLattice(normal(square)).integrate()
    moved = qp.CustomFun(qp.Gaussian(lattice(2), 1e-10), square)
    solution, _ = CubScaledLattice(moved).integrate(resume=data)
    assert solution == pytest.approx(data.solution, abs=1e-2)


def test_a_change_between_the_witnesses_is_refused_by_its_effect():
    _, data = CubScaledLattice(normal(kinked), 1e-3).integrate()
    points = data._slr_state["witnesses"]["points"]

    def changed(t):
        return kinked(t) + (np.abs(t[:, None] - points).sum(-1).min(-1) > 1e-9)

    with pytest.raises(ParameterError, match="contradict"):
        CubScaledLattice(normal(changed), 1e-7, n_limit=2**14).integrate(resume=data)


def test_other_data_is_refused():
    criterion = CubScaledLattice(qp.Keister(lattice(2)))
    _, data = criterion.integrate()
    with pytest.raises(ParameterError, match="did not make"):
        criterion.integrate(resume=qp.CubQMCLatticeG(criterion.integrand).integrate()[1])
    with pytest.raises(ParameterError, match="n_limit=512"):
        CubScaledLattice(criterion.integrand, n_limit=512).integrate(resume=data)
    data.format_version = 4
    with pytest.raises(ParameterError, match=r"format version 4.*upgrade"):
        criterion.integrate(resume=data)
    with pytest.raises(ParameterError, match=r"format version 4.*upgrade"):
        lattice(2).__setstate__(lattice(2).__getstate__() | {"format": 4})


def test_the_saved_seed_goes_on():
    _, first = CubScaledLattice(normal(kinked, seed=1), 1e-2).integrate()
    fresh, _ = CubScaledLattice(normal(kinked, seed=1), 1e-4).integrate()
    assert CubScaledLattice(normal(kinked, seed=2), 1e-4).integrate(resume=first)[0] == fresh


def test_values_beyond_the_memory_limit_are_evaluated_again(monkeypatch):
    monkeypatch.setattr(replay, "MOST_KEPT", 16 * 500)
    _, first = CubScaledLattice(normal(kinked), 1e-2).integrate()
    fresh, whole = CubScaledLattice(normal(kinked), 1e-4).integrate()
    solution, data = CubScaledLattice(normal(kinked), 1e-4).integrate(resume=first)
    assert solution == fresh and data._slr_state["kept"]["values"].shape == (500, 1)
    assert abs(data.n_total - (first.n_total + whole.n_total - 500)) <= 32


def test_n_limit_holds_when_no_saved_point_is_asked_for():
    saved, first = CubScaledLattice(normal(kinked), 1e-3).integrate()
    first._slr_state["seed"] = (8, ())
    criterion = CubScaledLattice(normal(kinked), 1e-9, n_limit=first.n_total + 100)
    with pytest.warns(MaxSamplesWarning, match="n_limit"):
        solution, data = criterion.integrate(resume=first)
    assert solution == saved and data.n_total <= first.n_total + 100


def test_mirrored_and_permuted_points_have_keys_of_their_own():
    grid = np.stack(np.meshgrid(*[[-2, -1, -0.5, 0, 0.5, 1, 2.0]] * 6), axis=-1).reshape(-1, 6)
    assert len(np.unique(replay.keys_of(grid))) == len(grid)
    assert np.array_equal(replay.keys_of(np.asfortranarray(grid)), replay.keys_of(grid))
