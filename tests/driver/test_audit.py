"""What the audit holds against a lattice, given what g has shown."""

import numpy as np
import pytest
from engine_parts import normal_cell, task_for
from scipy import stats

from slr_plugin._driver.audit import Audit
from slr_plugin._rules.lattice.plain import run_pilot
from slr_plugin._survey.record import LocalFeature

pytestmark = pytest.mark.usefixtures("quiet_floats")

Q = stats.norm.sf


def audit_of(g, *heights):
    rule, pilot = run_pilot(task_for(g, 4), normal_cell(4))
    pilot.record.local_features += [LocalFeature(np.array([height]), 256) for height in heights]
    return Audit(pilot, rule)


def wave(x):
    return np.cos(x.sum(axis=1))


def test_nothing_is_held_against_a_g_that_has_shown_nothing():
    assert audit_of(wave).error(256) == 0


def test_features_add_in_squares_until_the_nodes_have_surely_met_them():
    both, unit = audit_of(wave, 3.0, 4.0), audit_of(wave, 1.0)
    assert unit.error(256) > 1 / 256
    assert both.error(256) == pytest.approx(5 * unit.error(256))
    assert both.error(2**16) == 0


def test_a_jump_that_no_node_has_met_counts_with_its_mass():
    audit, mass = audit_of(lambda x: 1 + 1000 * (x[:, 0] > 4.5)), 1000 * Q(4.5)
    assert audit.error(256) >= 0.99 * mass
    assert audit.first_order == pytest.approx([mass], rel=0.02)
    target = np.array([mass / 10])
    nodes = audit.nodes_for(target, 256)
    assert audit.error(nodes) <= target < audit.error(nodes / 2)
