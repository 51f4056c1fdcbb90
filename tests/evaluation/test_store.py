"""`store=`: nothing that g returned is run again, and no file is misread."""

import json
import math
import multiprocessing
import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import slr_plugin as slr

GAMMAS, MEAN = [stats.gamma(2)] * 3, (1 - 1 / 4) ** -6
FORMAT_1 = Path(__file__).parents[1] / "data" / "store_format_1.sqlite"
# A fork does not import SciPy again. Python warns of it beside threads, which hold no lock here.
forks = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


class Model:
    def __init__(self, batches=False, fail_at=None, failure=None):
        self.runs, self.batches, self.fail_at, self.failure = 0, batches, fail_at, failure

    def __call__(self, x):
        if self.fail_at is not None and self.runs >= self.fail_at:
            self.failure()
        value = np.exp(x.sum(axis=1) / 4) if self.batches else math.exp(math.fsum(x) / 4)
        self.runs += np.size(value)
        return value


def run(model, store, rtol=1e-4, **options):
    return slr.expect(GAMMAS, model, rtol=rtol, store=store, full_output=True, **options)


def runs_in(store):
    """As the manual tells users to read them."""
    with closing(sqlite3.connect(store)) as file:
        rows = file.execute("SELECT point, args, value, dtype, shape FROM runs").fetchall()
    return [
        (np.frombuffer(x, "<f8"), json.loads(a), np.frombuffer(y, kind).reshape(json.loads(shape)))
        for x, a, y, kind, shape in rows
    ]


def in_a_fork(target, *arguments):
    process = multiprocessing.get_context("fork").Process(target=target, args=arguments)
    process.start()
    return process


def crash():
    raise RuntimeError("the licence server is down")


@pytest.mark.parametrize("batches", [False, True])
@pytest.mark.parametrize("is_told", [False, True])
def test_a_run_that_crashed_goes_on_to_the_same_bits(batches, is_told, tmp_path):
    options = {"vectorized": batches} if is_told else {}
    plain = run(whole := Model(batches), None, **options)
    with pytest.raises(RuntimeError, match="licence"):
        run(first := Model(batches, 200, crash), tmp_path / "runs", **options)
    resumed = run(second := Model(batches), tmp_path / "runs", **options)
    assert (resumed.estimate, resumed.n_evals) == (plain.estimate, plain.n_evals)
    assert first.runs + second.runs <= whole.runs + 2
    assert run(third := Model(batches), tmp_path / "runs", **options).estimate == plain.estimate
    assert third.runs == 1


@forks
@needs_fork
def test_a_killed_process_loses_nothing(tmp_path):
    process = in_a_fork(run, Model(False, 300, lambda: os.kill(os.getpid(), 9)), tmp_path / "runs")
    process.join()
    assert process.exitcode == -9
    plain, resumed = run(whole := Model(), None), run(rest := Model(), tmp_path / "runs")
    assert resumed.estimate == plain.estimate and rest.runs <= whole.runs - 300 + 1


@forks
@needs_fork
def test_two_processes_share_one_store(tmp_path):
    processes = [in_a_fork(run, Model(), tmp_path / "runs") for _ in range(2)]
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0]
    assert run(model := Model(), tmp_path / "runs").estimate == pytest.approx(MEAN, rel=1e-4)
    assert model.runs == 1


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_workers_keep_each_value_even_if_their_round_fails(pool, tmp_path):
    def model(x):
        if x > 1.5:
            crash()
        return math.cos(x)

    with ThreadPoolExecutor(2) as threads, pytest.raises(RuntimeError, match="licence"):
        workers = threads.map if pool == "threads" else 2
        options = {"n": 256, "vectorized": False, "workers": workers, "store": tmp_path / "runs"}
        slr.expect(stats.norm(), model, **options)
    runs = runs_in(tmp_path / "runs")
    assert runs and all(value == math.cos(x[0]) for x, _, value in runs)


def test_a_tighter_tolerance_reuses_the_runs(tmp_path):
    run(loose := Model(), tmp_path / "runs", rtol=1e-3)
    run(fresh := Model(), None, rtol=1e-6)
    tight = run(more := Model(), tmp_path / "runs", rtol=1e-6)
    assert tight.estimate == pytest.approx(MEAN, rel=1e-6)
    assert more.runs <= fresh.runs - 0.7 * loose.runs


def waves(x, k):
    return np.stack([np.exp(1j * k * x), x * x], axis=-1)


def test_args_shapes_and_complex_values_come_back(tmp_path):
    options = {"args": ([1.0, 2.0],), "store": tmp_path / "runs"}
    first, second = (slr.expect(stats.norm(), waves, **options) for _ in range(2))
    assert np.array_equal(first, second)
    assert first == pytest.approx(np.array([[math.exp(-0.5), 1], [math.exp(-2), 1]]), abs=1e-8)
    assert all(np.allclose(y, waves(x[0], *args)) for x, args, y in runs_in(tmp_path / "runs"))


def test_g_and_the_likelihood_are_kept_apart(tmp_path):
    options = {"log_likelihood": lambda x: -((x - 1) ** 2) / 2, "store": tmp_path / "runs"}
    for _ in range(2):
        assert slr.expect(stats.norm(), lambda x: 3 * x, **options) == pytest.approx(1.5)


def test_values_of_a_g_that_only_seemed_to_take_batches_are_not_kept(tmp_path):
    def capped(x):
        return x * min(1, 30 / np.linalg.norm(x))

    for _ in range(2):
        value = slr.expect([stats.norm(1), stats.norm(2)], capped, store=tmp_path / "runs")
        assert value == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("dist", "model", "words"),
    [
        (GAMMAS, lambda x: np.exp(x.sum(axis=-1) / 4) * (1 + 1e-7), "another model"),
        (GAMMAS, lambda x: x, "another model"),
        (GAMMAS[:2], lambda x: np.exp(x.sum(axis=-1) / 4), "3 variables, not 2"),
    ],
)
def test_another_model_is_refused_and_adds_nothing(dist, model, words, tmp_path):
    run(Model(batches=True), tmp_path / "runs", vectorized=True)
    before = len(runs_in(tmp_path / "runs"))
    with pytest.raises(ValueError, match=words):
        slr.expect(dist, model, store=tmp_path / "runs")
    assert len(runs_in(tmp_path / "runs")) == before


def other_database(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as file:
        file.execute("CREATE TABLE runs (name TEXT)")


def flipped_bit(path):
    value = runs_in(path)[40][2].tobytes()
    path.write_bytes(path.read_bytes().replace(value, bytes([value[0] ^ 1]) + value[1:]))


def later_format(path):
    with closing(sqlite3.connect(path)) as file:
        file.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("x,y\n1,2\n"), "no store"),
        (other_database, "no store"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (flipped_bit, "damaged"),
        (later_format, "upgrade"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left(spoil, words, tmp_path):
    run(Model(batches=True), path := tmp_path / "runs")
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        run(model := Model(batches=True), path)
    assert path.read_bytes() == before and model.runs == 0


def test_a_path_must_lead_to_a_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "runs"):
        with pytest.raises(ValueError, match="existing folder"):
            run(Model(), path)
    with pytest.raises(TypeError, match="store=True is not a path"):
        run(Model(), True)


def test_a_full_disk_is_named_and_keeps_the_runs_so_far(tmp_path, monkeypatch):
    connect = sqlite3.connect

    def cramped(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 10")
        return connection

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk is full"):
        patch.setattr(sqlite3, "connect", cramped)
        run(Model(), tmp_path / "runs")
    assert len(runs_in(tmp_path / "runs")) > 50
    assert run(Model(), tmp_path / "runs").estimate == pytest.approx(MEAN, rel=1e-4)


def test_format_1_opens_whole(tmp_path):
    """The file was made once, by this call with n=16. A released format is never made again."""
    path = Path(shutil.copy(FORMAT_1, tmp_path))
    before = runs_in(path)
    assert len(before) >= 16 and all(np.allclose(y, waves(x[0], *args)) for x, args, y in before)
    value = slr.expect(stats.norm(), waves, args=([1.0, 2.0],), store=path)
    assert value[:, 1] == pytest.approx([1, 1])
    assert str(runs_in(path)[: len(before)]) == str(before)
    with pytest.raises(ValueError, match="another model"):
        slr.expect(stats.norm(), lambda x, k: 2 * waves(x, k), args=([1.0, 2.0],), store=path)
