"""The engine's objects on a standard normal vector, for tests that go past the front doors."""

import numpy as np

from slr_plugin._evaluation.evaluator import Evaluator
from slr_plugin._evaluation.workers import SERIAL
from slr_plugin._lattice.vectors import resolve_vector
from slr_plugin._measures.joint.elliptical import multivariate_normal
from slr_plugin._rules.rule import Task


def normal_cell(d):
    return multivariate_normal(np.zeros(d), np.eye(d)).normal_cells[0]


def task_for(g, d, seed=0, **options):
    evaluator = Evaluator(g, "g", True, SERIAL)
    return Task(evaluator, np.random.default_rng(seed), resolve_vector(None, d), **options)


def unit_vector(d, seed):
    v = np.random.default_rng(seed).standard_normal(d)
    return v / np.linalg.norm(v)
