"""The lattice rule by itself, with no driver and no race."""

import math

import numpy as np
import pytest
from engine_parts import normal_cell, task_for, unit_vector
from scipy import special, stats

from slr_plugin._evaluation.evaluator import OutOfEvaluations
from slr_plugin._rules.lattice import graded, plain
from slr_plugin._rules.lattice.layouts import graded_layout
from slr_plugin._rules.lattice.rule import FIRST_COST, LatticeRule
from slr_plugin._rules.total import Total
from slr_plugin._scaling import Graded
from slr_plugin._transforms import rotation
from slr_plugin._transforms.split import Split

pytestmark = pytest.mark.usefixtures("quiet_floats")


def wave(x):
    return np.cos(x.sum(axis=1))


def laid(g, d, stretch, digits=8, **options):
    task, scaling = task_for(g, d, **options), Graded.standard(d, stretch)
    layout = graded_layout(normal_cell(d), scaling, task.vector.z, digits)
    return LatticeRule.lay(task, layout)


def refined(rule, target):
    while rule.estimate.is_provisional or rule.estimate.reducible[0] > target:
        rule.improve(np.array([target]))
    return rule


def started(start, g, d, digits=6, seed=0):
    task = task_for(g, d, seed, digits=lambda value, magnitude: digits)
    found = start(task, plain.run_pilot(task, normal_cell(d))[1], np.ones(1), math.inf)
    return found.parts[0].start[0] if isinstance(found, Split) else found


@pytest.mark.parametrize(("stretch", "target"), [(1, 1e-3), (1.4, 1e-4), (2.3, 1e-9)])
def test_it_reaches_its_target_and_calls_no_node_twice(stretch, target):
    seen = []
    rule = refined(laid(lambda x: seen.extend(map(tuple, x)) or wave(x), 2, stretch), target)
    assert abs(rule.estimate.value[0] - math.exp(-1)) <= target
    assert len(set(seen)) == len(seen) == rule.task.evaluator.n_evals < 2**16


def test_it_widens_until_the_tail_is_in():
    rule = refined(laid(lambda x: np.exp(2 * x[:, 0]), 2, 2.3, digits=2), 1e-7)
    assert rule.widenings > 0
    assert rule.estimate.value[0] == pytest.approx(math.exp(2), abs=1e-7)


def test_the_forecast_is_about_what_it_then_takes():
    rule = refined(laid(lambda x: np.abs(x.sum(axis=1)), 6, 1), 1e-2)
    forecast, before = rule.forecast(np.array([1e-3])), rule.nodes
    assert forecast / 4 < refined(rule, 1e-3).nodes - before < 4 * forecast
    assert rule.forecast(np.array([1e-3])) == 0


def test_a_near_miss_is_closed_by_further_copies():
    rule = laid(wave, 6, 1)
    rule.improve(rule.estimate.reducible / 1.1)
    assert FIRST_COST < rule.nodes < 2 * FIRST_COST


def test_a_step_that_does_not_fit_leaves_the_estimate():
    rule = laid(wave, 3, 1)
    before = rule.estimate
    rule.task.evaluator.allow(FIRST_COST + 10)
    with pytest.raises(OutOfEvaluations):
        rule.improve(np.array([1e-9]))
    assert rule.estimate is before


@pytest.mark.parametrize("stretch", [1, 2])
def test_large_steps_visit_the_nodes_of_small_ones(stretch):
    def nodes(divisor):
        seen = set()
        rule = laid(lambda x: seen.update(map(tuple, x)) or np.abs(x.sum(axis=1)), 3, stretch, 14)
        steps = 0
        while rule.n < 512:
            rule.improve(rule.estimate.reducible / divisor)
            steps += 1
        return steps, seen, [rule.estimate.value, rule.estimate.error]

    (many, small, first), (few, large, second) = nodes(2), nodes(1e4)
    assert (many, few) == (3, 1)
    assert small == large
    np.testing.assert_allclose(first, second, rtol=1e-9)


@pytest.mark.parametrize("stretch", [1, 1.8])
def test_min_evals_nodes_fall_on_the_bulk(stretch):
    hits = []

    def g(x):
        hits.append(np.sum(np.abs(x).max(axis=1) < 0.3))
        return wave(x)

    refined(laid(g, 2, stretch, min_evals=2**14), 1.0)
    assert sum(hits) > 0.9 * 2**14 * (2 * special.ndtr(0.3) - 1) ** 2


def test_a_total_works_on_its_worst_part():
    rough, smooth = laid(wave, 6, 1), laid(lambda x: 1e-6 * wave(x), 6, 1)
    total = refined(Total([smooth, rough]), 1e-2)
    assert smooth.nodes == FIRST_COST < rough.nodes
    assert total.estimate.value[0] == pytest.approx(math.exp(-3), abs=1e-2)


@pytest.mark.parametrize(
    ("g", "exact"),
    [
        (np.exp, math.exp(0.5)),
        (lambda s: np.maximum(s - 3, 0), stats.norm.expect(lambda s: s - 3, lb=3)),
    ],
    ids=["smooth", "rare strike"],
)
def test_a_ridge_is_integrated_as_one_variable(g, exact):
    v = unit_vector(20, 0)
    rule = refined(started(rotation.along_ridge, lambda x: g(x @ v), 20), 1e-5 * exact)
    assert rule.estimate.value[0] == pytest.approx(exact, rel=1e-5)
    assert rule.nodes <= 2**14


def test_a_radius_is_integrated_as_one_variable():
    rule = started(rotation.about_mean, lambda x: np.linalg.norm(x, axis=1), 20)
    assert refined(rule, 1e-6).estimate.value[0] == pytest.approx(2**0.5 * special.poch(10, 0.5))
    assert rule.nodes <= 2**12


@pytest.mark.parametrize("start", [rotation.along_ridge, rotation.about_mean])
def test_no_new_coordinate_is_forced_on_a_g_that_has_none(start):
    assert started(start, lambda x: np.sin(x[:, :3] * x[:, 3:]).sum(axis=1), 6) is None


def test_graded_axes_follow_the_mass():
    rule = started(graded.start, lambda x: np.exp(x @ [5, -3, 0]), 3)
    np.testing.assert_allclose(rule.layout.scaling.centre, [5, -3, 0], atol=0.3)
