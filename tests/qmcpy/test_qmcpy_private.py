"""A later qmcpy may drop any private name. That must cost only the feature that needs it."""

import ast
import pickle
import sys
from pathlib import Path

import pytest
import qmcpy as qp
from qmcpy.util import ParameterError, ParameterWarning
from test_qmcpy_problems import COVARIANCE, keister, product

import slr_plugin
from slr_plugin import CubScaledLattice, ScaledBox, ScaledLattice


def student():
    return qp.StudentT(ScaledLattice(2, seed=7), [1, 2], COVARIANCE, 8)


def check_student(measure):
    solution, data = CubScaledLattice(qp.CustomFun(measure, product), 1e-3).integrate()
    assert abs(solution - 2.8) <= 1e-3
    return data


def test_without_the_adapter_a_student_t_goes_by_the_cube(monkeypatch):
    measure = student()
    monkeypatch.delattr(sys.modules[qp.StudentT.__module__], "_StudentTAdapter")
    check_student(measure)


def test_without_the_wrapper_s_argument_too():
    measure = student()
    del measure._user_distrib_arg
    check_student(measure)


def test_the_log_and_the_notes_are_not_needed(monkeypatch):
    for name in ("_make_trace_logger", "_annotate_checkpoint_metadata"):
        monkeypatch.delattr(qp.AbstractStoppingCriterion, name)
    criterion = CubScaledLattice(qp.Keister(ScaledLattice(2, seed=7)))
    _, data = criterion.integrate()
    criterion.trace_iterations = True
    with pytest.warns(ParameterWarning, match=f"qmcpy {qp.__version__} lacks _make_trace_logger"):
        solution, _ = criterion.integrate(resume=pickle.loads(pickle.dumps(data)))
    assert abs(solution - keister(2)) <= 1e-2


def test_a_name_that_is_needed_is_reported_with_the_version(monkeypatch):
    monkeypatch.delattr(qp.AbstractTrueMeasure, "_parse_sampler")
    with pytest.raises(ParameterError, match=f"qmcpy {qp.__version__} lacks _parse_sampler"):
        ScaledBox(ScaledLattice(2))


def test_only_one_module_reads_private_names():
    package = Path(slr_plugin.__file__).parent
    paths = [*package.glob("_qmcpy/*.py"), *package.glob("_evaluation/workers*.py")]
    trees = [ast.parse(path.read_text("utf-8")) for path in paths if path.name != "private.py"]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    read = {node.attr for node in attributes if node.attr[0] == "_" and node.attr[-1] != "_"}
    assert read and read <= own
