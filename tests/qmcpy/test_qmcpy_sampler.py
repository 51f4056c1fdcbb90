"""ScaledLattice and ScaledBox with qmcpy's own measures, criteria and tools."""

import copy
import doctest
import math
import pickle

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from qmcpy.util import DimensionError, ParameterError, ParameterWarning
from scipy import special
from test_qmcpy_problems import MEASURES, bell, keister, lorentz

import slr_plugin as slr
from slr_plugin import ExponentialDecay, PolynomialDecay, ScaledBox, ScaledLattice

KUO = "kuo.lattice-33002-1024-1048576.9125.txt"
CLASSES = ("ScaledLattice", "ScaledBox", "CubScaledLattice")


@pytest.mark.parametrize("order", ["RADICAL INVERSE", "natural", "gray_code", "LINEAR"])
@pytest.mark.parametrize(("dimension", "replications"), [(1, 3), (4, None), ([7, 0, 300], 1)])
def test_same_vector_and_seed_give_qmcpy_s_points(order, replications, dimension):
    ours = ScaledLattice(dimension, replications, 5, generating_vector=KUO, order=order)
    stock = qp.Lattice(dimension, replications, 5, order=order)
    assert ours.n_limit == stock.n_limit
    for n_min, n_max in [(0, 1), (1, 2), (0, 64), (0, 2**13), (2**13, 2**14)]:
        assert np.array_equal(ours(n_min, n_max), stock(n_min, n_max))


@pytest.mark.parametrize(
    "options",
    [
        {"generating_vector": 10, "replications": 2},
        {"generating_vector": 10, "replications": 2, "randomize": False},
        {"generating_vector": np.array([[1, 5], [1, 7]], np.uint64), "replications": 2, "m_max": 8},
        {"generating_vector": np.array([1, 2**40 + 5], np.uint64), "m_max": 8, "randomize": "no"},
    ],
)
def test_other_vectors_mean_what_they_do_in_qmcpy(options):
    ours, stock = ScaledLattice(2, seed=1, **options), qp.Lattice(2, seed=1, **options)
    assert ours.n_limit == stock.n_limit
    assert np.array_equal(ours(256, warn=False), stock(256, warn=False))


@given(
    d=st.integers(1, 40),
    start=st.integers(0, 2**30 - 3000),
    count=st.integers(0, 3000),
    is_gray=st.booleans(),
)
def test_any_range_is_exact(d, start, count, is_gray):
    lattice = ScaledLattice(d, randomize=False, order="GRAY" if is_gray else "NATURAL")
    index = [i ^ (i >> 1) if is_gray else i for i in range(start, start + count)]
    mirrored = np.array([int(f"{i:030b}"[::-1], 2) for i in index], dtype=np.int64)
    expected = mirrored[:, None] * lattice.gen_vec.astype(np.int64) % 2**30 / 2**30
    assert np.array_equal(lattice(n_min=start, n_max=start + count, warn=False), expected)


def test_as_many_dimensions_as_qmcpy():
    points = ScaledLattice(9125, randomize=False)(8, warn=False)
    assert np.array_equal(np.sort(points, axis=0), np.tile(np.arange(8)[:, None] / 8, 9125))


def test_vector_file_and_its_limit(tmp_path):
    path = tmp_path / "mine.txt"
    path.write_text("2\n16\n1\n7\n")
    lattice = ScaledLattice(2, seed=1, generating_vector=path)
    path.unlink()
    restored = pickle.loads(pickle.dumps(lattice))
    assert restored.gen_vec.tolist() == [[1, 7]]
    with pytest.raises(ParameterError, match="n_limit"):
        restored(32)


def test_origin_is_announced():
    with pytest.warns(ParameterWarning, match="origin"):
        ScaledLattice(2, randomize=False)(4)


def test_spawn_gives_independent_lattices_of_the_same_kind():
    parent = ScaledLattice(2, 3, seed=1, order="GRAY", m_max=12)
    first, second, wide = parent.spawn(3, [2, 2, 40])
    assert type(wide) is ScaledLattice
    assert (wide(4).shape, wide.order, wide.n_limit) == ((3, 4, 40), "GRAY", 2**12)
    assert not np.isin(first(4), second(4)).any()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize(
    "options", [{}, {"randomize": False}, {"generating_vector": 9, "replications": 2}]
)
def test_copies_go_on_alike(clone, options):
    lattice = ScaledLattice(3, **options)
    lattice.spawn(2)
    lattice.note = "mine"
    twin = clone(lattice)
    assert (repr(twin), twin.note) == (repr(lattice), "mine")
    assert repr(twin).startswith("ScaledLattice (AbstractLDDiscreteDistribution)")
    assert np.array_equal(twin(8, warn=False), lattice(8, warn=False))
    assert np.array_equal(twin.spawn()[0](4, 8), lattice.spawn()[0](4, 8))


def test_plot_proj(monkeypatch):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    # qmcpy's style sheet needs a LaTeX installation.
    monkeypatch.setattr("matplotlib.style.use", lambda style: None)
    lattice = ScaledLattice(2, seed=1)
    with matplotlib.rc_context():
        figure, axes = qp.plot_proj(lattice, n=32)
    assert np.array_equal(axes[0, 0].collections[0].get_offsets(), lattice(32))
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize("name", MEASURES)
def test_every_true_measure_takes_it(name):
    d, make, g = MEASURES[name][:3]
    samplers = ScaledLattice(d, seed=1, generating_vector=KUO), qp.Lattice(d, seed=1)
    ours, stock = (qp.CustomFun(make(sampler), g)(16) for sampler in samplers)
    assert np.array_equal(ours, stock)


def test_acceptance_rejection_takes_it():
    measure = qp.AcceptanceRejection(ScaledLattice(2, seed=1), lambda x: 2 * x[:, 0], 2, 1)
    assert measure.gen_samples(2**12).mean() == pytest.approx(2 / 3, abs=5e-3)


@pytest.mark.parametrize(
    ("criterion", "replications"),
    [(qp.CubQMCLatticeG, None), (qp.CubQMCBayesLatticeG, None), (qp.CubQMCRepStudentT, 16)],
)
def test_stock_criteria(criterion, replications):
    integrand = qp.Keister(ScaledLattice(3, replications, seed=7))
    solution, data = criterion(integrand, abs_tol=1e-2).integrate()
    assert abs(solution - keister(3)) <= 1e-2
    solution, _ = criterion(integrand, abs_tol=1e-3).integrate(resume=data)
    assert abs(solution - keister(3)) <= 1e-3


def test_multilevel_criterion():
    option = qp.FinancialOption(ScaledLattice(replications=16, seed=7), asian_mean="GEOMETRIC")
    solution, _ = qp.CubMLQMC(option, abs_tol=2e-2).integrate()
    assert abs(solution - option.get_exact_value_inf_dim()) <= 2e-2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dimension": 0}, "dimension=0"),
        ({"dimension": 2.5}, "dimension=2.5"),
        ({"dimension": [1, 1]}, "repeats"),
        ({"dimension": 9126}, "9125"),
        ({"replications": 0}, "replications=0"),
        ({"replications": 2, "randomize": False}, "all be the same"),
        ({"seed": -1}, "seed=-1"),
        ({"randomize": "LMS"}, "'SHIFT', 'FALSE'"),
        ({"order": "random"}, "'GRAY'"),
        ({"m_max": 33}, "m_max=33"),
        ({"generating_vector": 27}, "generating_vector=27"),
        ({"generating_vector": [[1], [3]]}, "2 rows"),
        ({"dimension": 3, "generating_vector": [1, 3]}, "only 2"),
        ({"dimension": [0, 2], "generating_vector": 8}, "random vector"),
        ({"generating_vector": "no-such-vector.txt"}, "Nothing is ever downloaded"),
    ],
)
def test_bad_lattice(options, words):
    with pytest.raises(ParameterError, match=words):
        ScaledLattice(**options)


def test_the_linear_order_gives_every_range():
    ours = ScaledLattice(3, 2, 5, generating_vector=KUO, order="LINEAR")
    stock, natural = qp.Lattice(3, 2, 5, order="LINEAR"), ScaledLattice(3, 2, 5, "SHIFT", KUO)
    for n_max in [*range(1, 19), 1000]:
        for n_min in range(0, n_max, 1 + n_max // 19):
            points = ours(n_min, n_max)
            # For a longer range, qmcpy reads past the end of its array.
            if n_min == 0 or n_max - n_min <= 2 ** (n_max - 1).bit_length() // 2:
                assert np.array_equal(points, stock(n_min, n_max))
            else:
                assert np.array_equal(np.sort(points, 1), np.sort(natural(n_min, n_max), 1))


def test_bad_requests_for_points():
    with pytest.raises(ParameterError, match="return_binary"):
        ScaledLattice()(4, return_binary=True)


def test_box_is_the_paper_s_rule():
    n, z = 2**10, np.array(slr.PAPER_VECTOR[:2])
    lattice = ScaledLattice(2, randomize=False, generating_vector=z)
    box = ScaledBox(lattice, n=n, smoothness=2, decay=PolynomialDecay(5))
    a = n ** (2 / (5 + 3))
    nodes = a * (2 * (np.arange(n)[:, None] * z % n) / n - 1)
    values = qp.CustomFun(qp.Lebesgue(box), lorentz)(n, warn=False)
    assert values.mean() == pytest.approx((2 * a) ** 2 * lorentz(nodes).mean(), rel=1e-13)


@pytest.mark.parametrize("sampler", [ScaledLattice, qp.Lattice])
def test_box_gives_stock_criteria_a_high_order(sampler):
    box = ScaledBox(sampler(2, seed=7), n=2**12, decay=ExponentialDecay(1, 2))
    criterion = qp.CubQMCLatticeG(qp.Keister(box), 1e-9, n_limit=2**16, ptransform="NONE")
    assert abs(criterion.integrate()[0] - keister(2)) <= 1e-9


def test_box_with_replications_centre_and_scale():
    box = ScaledBox(ScaledLattice(2, 8, seed=7), center=[1, 101], scale=[1, 10])
    integrand = qp.CustomFun(qp.Lebesgue(box), lambda t: bell(t / [1, 10] - [0, 9.1]))
    solution, _ = qp.CubQMCRepStudentT(integrand, abs_tol=1e-8).integrate()
    assert abs(solution - 10 * math.pi) <= 1e-8


def test_stock_criteria_do_not_see_what_the_box_leaves_out():
    box = ScaledBox(ScaledLattice(1, seed=7), n=16, smoothness=1)
    integrand = qp.CustomFun(qp.Gaussian(box), lambda t: np.ones(t.shape[:-1]))
    inside = special.erf(math.sqrt(math.log(16)))
    assert abs(qp.CubQMCLatticeG(integrand, abs_tol=1e-6).integrate()[0] - inside) <= 1e-6
    assert abs(slr.CubScaledLattice(integrand, abs_tol=1e-6).integrate()[0] - 1) <= 1e-6


def test_box_spawns_and_pickles():
    laws = [ExponentialDecay(1, 1), PolynomialDecay(9)]
    box = ScaledBox(ScaledLattice(2, seed=1), 64, 2, laws, center=[0, 5])
    twin = pickle.loads(pickle.dumps(box))
    assert (repr(twin), twin.decay) == (repr(box), laws)
    assert np.array_equal(twin(8), box(8))
    assert np.array_equal(box.spawn()[0].half_width, box.half_width)
    with pytest.raises(DimensionError, match="differ"):
        box.spawn(dimensions=3)
    assert ScaledBox(ScaledLattice(2)).spawn(dimensions=3)[0](4).shape == (4, 3)


@pytest.mark.parametrize(
    ("d", "options", "words"),
    [
        (2, {"n": 1}, "n=1"),
        (2, {"n": None}, "n=None"),
        (2, {"smoothness": 0}, "smoothness=0"),
        (2, {"decay": "normal"}, "not a decay law"),
        (2, {"decay": PolynomialDecay(3), "smoothness": 3}, "supports is 2"),
        (2, {"scale": 0}, "scale=0"),
        (2, {"center": math.nan}, "center=nan"),
        (500, {}, "volume"),
    ],
)
def test_bad_box(d, options, words):
    with pytest.raises(ParameterError, match=words):
        ScaledBox(ScaledLattice(d), **options)


def test_register_replaces_nothing(monkeypatch):
    monkeypatch.setattr(qp, "ScaledBox", qp.Uniform, raising=False)
    with pytest.raises(ParameterError, match="already"):
        slr.register()
    assert qp.ScaledBox is qp.Uniform


@pytest.mark.parametrize("name", CLASSES)
def test_docstring_examples(name):
    """They carry their public module's name, which hides them from pytest's own collector."""
    example = doctest.DocTestParser().get_doctest(getattr(slr, name).__doc__, {}, name, None, 0)
    results = doctest.DocTestRunner().run(example)
    assert results.attempted and not results.failed
