"""Speed and memory, as ratios within one run."""

import math
import time
import tracemalloc
from functools import partial

import joblib
import numpy as np
import qmcpy
from scipy import stats

import slr_plugin as slr

from .table import best_time, count, duration, heading, row

NORMALS = [stats.norm()] * 3


def cheap(x):
    return 1 + x[:, 0] * x[:, 1] + x[:, 2] ** 2


def plain_box_rule(n):
    """The same rule as `box_rule`, as one would first write it."""
    a = math.sqrt(6 * math.log(n))
    x = a * (2 * (np.arange(n)[:, None] * np.array(slr.PAPER_VECTOR) % n / n) - 1)
    density = np.exp(-(x * x).sum(axis=1) / 2) / (2 * math.pi) ** 1.5
    return (2 * a) ** 3 * np.mean(cheap(x) * density)


def box_rule(n):
    return slr.expect(NORMALS, cheap, n=n, method="box", generating_vector=slr.PAPER_VECTOR)


def waiting(x):
    """Like a call of an external solver."""
    time.sleep(5e-4)
    return x[0] ** 2


def computing(x):
    """Like a small simulation in Python."""
    return sum(math.cos(x[0] + k * x[1] / 4000) for k in range(1000)) / 1000


def loop(points):
    return sum(computing(x) for x in np.ones((points, 2)))


def peak_mib(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def ratios(quick):
    heading("Speed", "task", "baseline", "its time", "our time", "ratio", "target")

    def race(task, baseline, theirs, ours, target, repeats):
        before, after = best_time(theirs, repeats), best_time(ours, repeats)
        row(task, baseline, duration(before), duration(after), f"{before / after:.3g}", target)

    repeats = 2 if quick else 5
    plain, boxed = partial(plain_box_rule, 2**22), partial(box_rule, 2**22)
    race("box rule, n = 2^22, d = 3", "plain NumPy", plain, boxed, 4, repeats)
    stock, fast = (partial(kind(4, seed=1), 2**19) for kind in (qmcpy.Lattice, slr.ScaledLattice))
    race("2^19 points, d = 4", "`qmcpy.Lattice`", stock, fast, 8, repeats)
    # The first run also starts the processes, so the best of several leaves that out.
    size, repeats = (2**11, 2) if quick else (2**14, 3)
    for g in (waiting,) if quick else (waiting, computing):
        call = partial(slr.expect, NORMALS[:2], g, n=size, method="graded")
        task = f"{g.__name__} g, `workers=2`"
        race(task, "one process", call, partial(call, workers=2), 1.7, repeats)
    if not quick:
        halves = partial(joblib.Parallel(2), [joblib.delayed(loop)(size // 2)] * 2)
        task = "that loop alone in two processes, without this package"
        race(task, "one process", partial(loop, size), halves, "", repeats)
    n = 2**24 if quick else 2**26
    print(
        f"\nThe two box rules differ by {abs(boxed() / plain() - 1):.0e}. At n = {count(n)} the "
        f"error is {abs(box_rule(n) / 2 - 1):.0e}, with a peak of "
        f"{peak_mib(partial(box_rule, n)):.1f} MiB (target: 64)."
    )


def growth(quick):
    heading("Growth with n and d", "n", "d", "time", "ns for each n·d", "peak memory")
    n = 2**12 if quick else 2**16
    for size, d in ((n, 10), (n, 100), (16 * n, 100), (n, 1000)):
        call = partial(slr.expect, [stats.norm()] * d, lambda x: np.cos(x.mean(axis=1)), n=size)
        seconds = best_time(call, 1 if quick else 2)
        cost = f"{seconds / (size * d) * 1e9:.0f}"
        row(count(size), d, duration(seconds), cost, f"{peak_mib(call):.1f} MiB")
