"""The choice among rules, with scripted rivals beside the real plain lattice."""

import math

import numpy as np
import pytest
from engine_parts import normal_cell, task_for
from scipy import stats

from slr_plugin import expect
from slr_plugin._driver import choice
from slr_plugin._driver.entries import Candidate
from slr_plugin._driver.race import Race
from slr_plugin._measures.cells import NormalCell
from slr_plugin._rules.rule import Estimate, Rule, Stuck
from slr_plugin._survey.record import LocalFeature
from slr_plugin._transforms.split import Problem, Split

pytestmark = pytest.mark.usefixtures("quiet_floats")

D, EXACT = 6, math.sqrt(12 / math.pi)


def g(x):
    return np.abs(x.sum(axis=1))


class Scripted(Rule):
    """Reports `value`, with an error that falls from `error` at this order."""

    method = "scripted"

    def __init__(self, task, value=EXACT, error=1.0, order=4.0, most=math.inf, size=1):
        self._size = size
        self._evaluator, self._script, self.spent = task.evaluator, (value, error, order, most), 0
        self.improve(None)

    def forecast(self, target):
        return self.spent * max(self.estimate.cubature[0] / target[0], 1) ** (1 / self._script[2])

    def improve(self, target):
        value, error, order, most = self._script
        if self.spent >= most:
            raise Stuck("unsuited")
        self._evaluator.count(self.spent or 64)
        self.spent += self.spent or 64
        error *= (64 / self.spent) ** order
        self.estimate = Estimate(*np.array([[value], [self._size * value], [error]]))

    def outline(self):
        return np.zeros((D, 1))


def run(target, *scripts, favourite=False, steps=60):
    task, rivals = task_for(g, D), []

    def candidate(script):
        def start(task, pilot, target, allowance):
            if "feature" in script:
                pilot.record.local_features.append(
                    LocalFeature(np.array([script.pop("feature")]), 256)
                )
            rivals.append(Scripted(task, **script))
            return rivals[-1]

        return Candidate("scripted", start, lambda d: 64)

    candidates = list(map(candidate, scripts))
    race = Race(Problem(task, normal_cell(D)), candidates, candidates[0] if favourite else None)
    for _ in range(steps):
        if race.estimate.is_provisional or race.estimate.reducible[0] > target:
            race.improve(np.array([target]))
    return race, rivals, task.evaluator.n_evals


def test_nothing_is_tried_where_the_plain_lattice_suffices():
    race, rivals, n_evals = run(0.5, {})
    assert (race.method, rivals) == ("graded", [])
    assert n_evals < 512


def test_a_faster_rule_takes_over():
    race, _, n_evals = run(1e-6, {})
    assert race.method == "scripted"
    assert n_evals < 2**12


def test_rules_that_lose_add_little():
    alone = run(1e-3)[2]
    race, rivals, n_evals = run(1e-3, *[{"order": 0.5}] * 3)
    assert (race.method, len(rivals)) == ("graded", 3)
    assert n_evals <= 1.25 * alone


@pytest.mark.parametrize("favourite", [False, True])
def test_the_lattice_goes_on_where_a_rule_gives_up(favourite):
    race = run(2e-3, {"most": 128}, favourite=favourite)[0]
    assert race.method == "graded"
    assert race.estimate.value[0] == pytest.approx(EXACT, abs=2e-3)


def test_a_named_rule_leads_although_it_is_dearer():
    assert run(0.5, {"order": 0.5}, favourite=True)[0].method == "scripted"


def test_a_sure_estimate_that_the_lattice_contradicts_is_not_believed():
    race = run(1e-3, {"value": 1.5 * EXACT, "error": 1e-9}, steps=12)[0]
    assert race.estimate.error[0] >= abs(race.estimate.value[0] - EXACT) * 0.9 > 1e-3


def test_a_local_feature_that_a_rival_has_met_holds_the_leader_back():
    def spent_by_the_leader(height):
        race, rivals, _ = run(1e-3, {"order": 0.1, "feature": height}, {})
        assert race.estimate.reducible[0] <= 1e-3
        return rivals[1].spent

    assert spent_by_the_leader(0.0) <= 2**9
    assert spent_by_the_leader(0.1) == 2**11  # until its nodes would leave little of it
    assert spent_by_the_leader(1e6) == 2**13  # or have surely met it


def test_no_trial_costs_much_more_than_finishing_without_it():
    def runs_away(task, pilot, target, allowance):
        while True:
            task.evaluator.count(100)

    task, target = task_for(g, D), np.array([1e-2])
    race = Race(Problem(task, normal_cell(D)), [Candidate("greedy", runs_away, lambda d: 64)])
    while race.estimate.is_provisional or race.estimate.reducible[0] > target:
        race.improve(target)
    assert task.evaluator.n_evals < 4 * run(1e-2)[2]


def test_the_problems_of_a_transform_enter_the_race():
    def twice(task, pilot, target, allowance):
        halves = [NormalCell(normal_cell(D).coordinates) for _ in range(2)]
        for half in halves:
            half.log_mass = math.log(0.5)
        return Split([Problem(task, half) for half in halves])

    inner = Candidate("graded", lambda task, *_: Scripted(task, EXACT / 2), lambda d: 64)
    task, target = task_for(g, D), np.array([1e-8])
    race = Race(Problem(task, normal_cell(D)), [Candidate("graded", twice, lambda d: 64, (inner,))])
    while race.estimate.is_provisional or race.estimate.reducible[0] > target:
        race.improve(target)
    assert (race.method, race.estimate.value[0]) == ("scripted", EXACT)


def test_a_rule_that_missed_most_of_the_mass_is_left_out():
    race = run(2e-3, {"value": EXACT / 10, "error": 1e-9})[0]
    assert race.estimate.value[0] == pytest.approx(EXACT, abs=2e-3)


def test_a_rule_that_overstates_the_size_of_g_leaves_the_others_in():
    race = run(2e-3, {"size": 3, "most": 128})[0]
    assert race.estimate.reducible[0] <= 2e-3
    assert race.estimate.value[0] == pytest.approx(EXACT, abs=2e-3)


def test_a_new_rule_needs_only_a_list_entry(monkeypatch):
    new = Candidate("scripted", lambda task, *_: Scripted(task), lambda d: 64)
    monkeypatch.setattr(choice, "CANDIDATES", (new,))
    result = expect([stats.norm()] * D, g, rtol=1e-8, full_output=True)
    assert (result.method, result.estimate) == ("scripted", EXACT)
