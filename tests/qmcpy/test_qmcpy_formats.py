"""What one release saved opens, whole, in every later one."""

import gzip
import math
import pickle
import pickletools
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pytest
import qmcpy as qp
from qmcpy.util.data import Data
from test_qmcpy_problems import COVARIANCE, geometric, geometric_asian, keister, square

from slr_plugin import CubScaledLattice, PolynomialDecay, ScaledBox, ScaledLattice
from slr_plugin._qmcpy.identity import WITNESSES
from slr_plugin._qmcpy.replay import Replay


def lattice(d):
    return ScaledLattice(d, seed=7)


class Problem(NamedTuple):
    integrand: Any
    exact: Any
    tolerance: Any
    options: Any = MappingProxyType({})


def stored_problems(version):
    """One problem for each kind of rule and each class that is pickled.

    They use qmcpy's own integrands only, so that the files name nothing in these tests.
    """
    box = ScaledBox(lattice(2), 2**10, 2, PolynomialDecay(9))
    problems = {
        "line": Problem(qp.BoxIntegral(lattice(1), s=[-0.5, 1]), [2, 0.5], 1e-3),
        "cut line": Problem(geometric(lattice(1)), geometric_asian(1), 1e-6),
        "graded": Problem(qp.Ishigami(lattice(3)), 3.5, 1e-4),
        "ridge": Problem(geometric(lattice(4)), geometric_asian(4), 1e-3),
        "polar": Problem(qp.Keister(lattice(8)), keister(8), 1e-4),
        "volume": Problem(qp.Keister(box), keister(2), 1e-6),
        "cube": Problem(qp.BoxIntegral(qp.Kumaraswamy(lattice(2), 1, 1), s=2), 2 / 3, 1e-4),
    }
    if version == 1:
        return problems
    shared = lattice(2)
    control = {"control_variates": [qp.BoxIntegral(shared, s=2)], "control_variate_means": [2 / 3]}
    distance = (2**0.5 + math.asinh(1)) / 3
    proposal = qp.StudentT(lattice(2), [0, 0], np.eye(2), 5)
    indices = qp.SensitivityIndices(qp.BoxIntegral(lattice(2), s=2))
    problems |= {
        "control variate": Problem(qp.BoxIntegral(shared, s=1), distance, 1e-4, control),
        "kept proposal": Problem(qp.Keister(proposal), keister(2), 1e-3),
        "finished outputs": Problem(indices, 0.5, np.array([[0.5, 0.5], [0.5, 2e-3]])),
    }
    if version == 2:
        return problems
    # From here on the saved state is the same for every rule, and holds the values of g.
    names = ("line", "control variate", "kept proposal", "finished outputs")
    return {name: problems[name] for name in names}


def stored(version):
    return Path(__file__).parents[1] / "data" / f"qmcpy_format_{version}.pkl.gz"


def store(version):
    """How the file of each format is made, once. A released one is never made again."""
    runs = {
        name: CubScaledLattice(integrand, tolerance, **options).integrate()[1]
        for name, (integrand, _, tolerance, options) in stored_problems(version).items()
    }
    stored(version).write_bytes(gzip.compress(pickle.dumps(runs, protocol=4), mtime=0))


SAVED = [(version, name) for version in (1, 2, 3) for name in stored_problems(version)]


def load(version, name):
    return pickle.loads(gzip.decompress(stored(version).read_bytes()))[name]


@pytest.mark.parametrize(("version", "name"), SAVED)
def test_saved_data_opens_and_resumes(version, name):
    data = load(version, name)
    integrand, exact, tolerance, options = stored_problems(version)[name]
    assert type(data) is Data and data.format_version == version
    assert (np.abs(data.solution - exact) <= tolerance).all()
    assert type(data.discrete_distrib) is ScaledLattice
    for criterion in (data.stopping_crit, CubScaledLattice(integrand, **options)):
        criterion.set_tolerance(abs_tol=tolerance / 25)
        solution, _ = criterion.integrate(resume=data)
        assert (np.abs(solution - exact) <= tolerance / 25).all()


@pytest.mark.parametrize(("version", "name"), SAVED)
def test_a_saved_result_that_suffices_comes_back_whole(version, name):
    data = load(version, name)
    integrand, _, tolerance, options = stored_problems(version)[name]
    _, again = CubScaledLattice(integrand, tolerance, n_init=256, **options).integrate(data)
    assert np.array_equal(again.solution_indv, data.solution_indv)
    assert np.array_equal(again.comb_bound_diff, data.comb_bound_diff)
    # Only the witnesses are evaluated: nudged, and again in place where g is steep.
    assert data.n_total < again.n_total <= data.n_total + WITNESSES * (1 if version == 1 else 2)
    field = "kept" if version == 3 else "engine"
    np.testing.assert_equal(again._slr_state[field], data._slr_state[field])
    assert again._slr_state.keys() >= data._slr_state.keys()


@pytest.mark.parametrize("name", stored_problems(3))
def test_saved_values_are_found_by_their_points(name):
    """The witnesses are the only points in the file, and do not move with the engine's."""
    state = load(3, name)._slr_state
    points, values = state["witnesses"]["points"], state["witnesses"]["values"]
    size = values.shape[1]
    replay = Replay(lambda t, flags: np.full((len(t), size), -1.0), size, state["kept"])
    assert np.array_equal(replay(points, np.ones(size, bool)), values)
    assert (replay(np.nextafter(points, 9), np.ones(size, bool)) == -1).all()


def is_plain(value):
    if type(value) is dict:
        return all(map(is_plain, [*value, *value.values()]))
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    return value is None or type(value) in (bool, int, float, str)


@pytest.mark.parametrize("name", stored_problems(2))
def test_saved_data_names_nothing_private(name, tmp_path):
    integrand, _, tolerance, options = stored_problems(2)[name]
    _, data = CubScaledLattice(integrand, tolerance, **options).integrate()
    assert is_plain(data._slr_state)
    saved = Path(data.save(tmp_path / "run.pkl")).read_bytes()
    texts = {text for _, text, _ in pickletools.genops(saved) if isinstance(text, str)}
    public = {"slr_plugin", "slr_plugin.ScaledLattice", "slr_plugin.CubScaledLattice"}
    assert {text for text in texts if "slr_plugin" in text} == public


def test_a_lambda_is_saved_as_text(tmp_path):
    measure = qp.Gaussian(lattice(2), 0, COVARIANCE)
    _, data = CubScaledLattice(qp.CustomFun(measure, lambda t: square(t))).integrate()
    loaded = Data.load(data.save(tmp_path / "run.pkl"))
    assert repr(loaded) == repr(data)
    assert np.array_equal(loaded.true_measure(4), measure(4))
    assert isinstance(data.integrand, qp.CustomFun)
    with pytest.raises(FileExistsError):
        data.save(tmp_path / "run.pkl")
