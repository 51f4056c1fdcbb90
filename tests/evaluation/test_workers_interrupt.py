"""Ctrl-C stops the workers, even when the interpreter lives on, as it does in a notebook."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

SCRIPT = """
import os, pathlib, signal, sys, time
import slr_plugin as slr
from scipy import stats

signal.signal(signal.SIGINT, signal.default_int_handler)
caller = os.getpid()

class Slow(stats.rv_continuous):
    def _pdf(self, x):
        if busy_in == "caller" and any(folder.glob("worker-*")):
            (folder / "busy").touch()
            time.sleep(60)
        return 2 * x

def g(x):
    (folder / f"worker-{os.getpid()}").touch()
    if busy_in == "workers":
        (folder / "busy").touch()
        time.sleep(60)
    return abs(x - 0.3) ** 0.5  # a cusp, so that the caller goes back to the density

for folder in map(pathlib.Path, sys.argv[1:]):
    busy_in = folder.name
    try:
        slr.expect(Slow(a=0, b=1, name="slow"), g, vectorized=True, workers=2)
    except KeyboardInterrupt:
        (folder / "interrupted").touch()
        sys.stdin.readline()
"""


def eventually(condition):
    deadline = time.monotonic() + 40
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_leaves_no_process_behind(tmp_path):
    # A terminal signals the whole process group, and a notebook may signal the caller alone.
    rounds = {tmp_path / "workers": os.killpg, tmp_path / "caller": os.kill}
    for folder in rounds:
        folder.mkdir()
    command = [sys.executable, "-c", SCRIPT, *map(str, rounds)]
    family = []
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as caller:
        try:
            for folder, send in rounds.items():
                assert eventually((folder / "busy").exists)
                children = [*filter(is_alive, psutil.Process(caller.pid).children(recursive=True))]
                family += children
                workers = [each for each in children if "tracker" not in " ".join(each.cmdline())]
                assert len(workers) == 2
                send(caller.pid, signal.SIGINT)
                assert eventually((folder / "interrupted").exists)
                assert eventually(lambda workers=workers: not any(map(is_alive, workers)))
                assert caller.poll() is None
                caller.stdin.write(b"go on\n")
                caller.stdin.flush()
            caller.stdin.close()
            assert caller.wait(40) == 0
            assert eventually(lambda: not any(map(is_alive, family)))
        finally:
            caller.kill()
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
