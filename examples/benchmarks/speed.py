"""Speed and memory, as ratios within one run."""

import math
import time
from functools import partial

import numpy as np
import problems
import qmcpy
from scipy import stats

import slr_plugin as slr

from .contenders import Counted
from .table import best_time, count, duration, geometric_mean, heading, peak_mib, row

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


def one_variable(quick):
    heading("One variable, rtol = 1e-10", "problem", "slr_plugin", "`dist.expect`", "speed-up")
    speedups = []
    for problem in problems.UNIVARIATE:
        calls = [
            partial(slr.expect, problem.dist, rtol=problem.rtol),
            partial(problem.dist.expect, epsabs=0, epsrel=problem.rtol),
        ]
        cells, times = [], []
        for call, repeats in zip(calls, (10, 1) if quick else (100, 5), strict=True):
            g = Counted(problem)
            with np.errstate(all="ignore"):
                error = abs(call(g) / problem.exact - 1)
                times.append(best_time(partial(call, problem.g), repeats))
            cells.append(f"{error:.0e}, {count(g.evaluations)}, {duration(times[-1])}")
        speedups.append(times[1] / times[0])
        row(problem.name, *cells, f"{speedups[-1]:.0f}")
    print(f"\nGeometric mean of the speed-up: {geometric_mean(speedups):.0f}.")


def ratios(quick):
    heading("Speed", "task", "baseline", "its time", "our time", "speed-up")

    def race(task, baseline, theirs, ours, repeats):
        before, after = best_time(theirs, repeats), best_time(ours, repeats)
        row(task, baseline, duration(before), duration(after), f"{before / after:.3g}")

    repeats = 2 if quick else 5
    plain, boxed = partial(plain_box_rule, 2**22), partial(box_rule, 2**22)
    race("box rule, n = 2^22, d = 3", "plain NumPy", plain, boxed, repeats)
    stock, fast = (partial(kind(4, seed=1), 2**19) for kind in (qmcpy.Lattice, slr.ScaledLattice))
    race("2^19 points, d = 4", "`qmcpy.Lattice`", stock, fast, repeats)
    # The first run also starts the processes, so the better of two leaves that out.
    call = partial(slr.expect, NORMALS[:2], waiting, n=2 ** (9 if quick else 12), method="graded")
    race("a slow g, `workers=2`", "one process", call, partial(call, workers=2), 2)
    n = 2**22 if quick else 2**26
    print(
        f"\nThe two box rules differ by {abs(boxed() / plain() - 1):.0e}. At n = {count(n)} the "
        f"error is {abs(box_rule(n) / 2 - 1):.0e}, with a peak of "
        f"{peak_mib(partial(box_rule, n)):.1f} MiB."
    )


def growth(quick):
    heading("Growth with n and d", "n", "d", "time", "ns for each n·d", "peak memory")
    n = 2**12 if quick else 2**16
    for size, d in ((n, 10), (n, 100), (16 * n, 100), (n, 1000)):
        call = partial(slr.expect, [stats.norm()] * d, lambda x: np.cos(x.mean(axis=1)), n=size)
        seconds = best_time(call, 1 if quick else 2)
        cost = f"{seconds / (size * d) * 1e9:.0f}"
        row(count(size), d, duration(seconds), cost, f"{peak_mib(call):.1f} MiB")
