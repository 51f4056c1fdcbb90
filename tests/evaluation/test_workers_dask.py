"""`workers=client.map` on a real Dask cluster on the loopback interface."""

import logging
import math
import os

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import slr_plugin as slr

PAIR = [stats.norm(), stats.gamma(2)]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            # The scheduler serves HTTP even without a dashboard, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("dist", "g", "options"),
    [
        (stats.norm(), lambda x: math.cos(x), {"n": 16}),
        (PAIR, lambda x: np.cos(x @ [1, 0.3]), {"rtol": 1e-4, "method": "graded"}),
    ],
    ids=["scalar", "vectorised"],
)
def test_the_same_bits_as_in_one_process(client, dist, g, options):
    assert slr.expect(dist, g, workers=client.map, **options) == slr.expect(dist, g, **options)


def test_an_exception_reaches_the_caller(client):
    class MeshError(ValueError):
        __module__ = "__main__"  # as in a user's script

        def __init__(self, cell, angle):
            super().__init__(f"cell {cell} is flat")
            self.angle = angle

    def g(x):
        raise MeshError(12, 0.01)

    with pytest.raises(MeshError, match=r"^cell 12 is flat$") as caught:
        slr.expect(PAIR, g, n=16, vectorized=True, workers=client.map)
    assert caught.value.angle == 0.01


def test_a_worker_lost_in_mid_run_costs_nothing_but_time(client, tmp_path):
    caller, grave, log = os.getpid(), tmp_path / "lost", tmp_path / "calls"

    def g(x):
        with log.open("a") as calls:
            calls.write(".")
        # One worker dies with its task, well after the first results have come back.
        if os.getpid() != caller and log.stat().st_size > 12:
            try:
                grave.touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return np.cos(x @ [1, 0.3])

    options = {"n": 2**16, "method": "graded"}
    value = slr.expect(PAIR, g, workers=client.map, **options)
    assert grave.exists()
    assert value == slr.expect(PAIR, g, **options)
    assert value == pytest.approx((math.exp(-0.5) / (1 - 0.3j) ** 2).real, rel=1e-9)
