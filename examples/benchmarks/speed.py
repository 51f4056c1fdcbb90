"""Speed and memory, as ratios within one run."""

import math
import time
from functools import partial

import numpy as np
import problems
import qmcpy
from scipy import integrate, special, stats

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


def array_problems(a):
    """Each is our call, then the integrand and limits for `tanhsinh`, then the exact values."""
    inf, normal = np.inf, stats.norm()

    def under(dist, g, **options):
        return partial(slr.expect, dist, g, **options)

    def plain(f, lb, ub):
        return partial(slr.integrate, f, 1, lb=lb, ub=ub, args=(a,)), f, lb, ub

    return {
        "normal, varying mean": (
            under(stats.norm(a), np.cos),
            *(lambda x, a: np.cos(x) * normal.pdf(x - a), -inf, inf),
            np.cos(a) * math.exp(-0.5),
        ),
        "normal, varying `args`": (
            under(normal, lambda x, a: np.cos(a * x), args=(a,)),
            *(lambda x, a: np.cos(a * x) * normal.pdf(x), -inf, inf),
            np.exp(-a * a / 2),
        ),
        "normal, varying `lb`": (
            under(normal, None, lb=a),
            *(lambda x, a: x * normal.pdf(x), a, inf),
            normal.pdf(a),
        ),
        "gamma, varying shape": (
            under(stats.gamma(a), np.sqrt),
            *(lambda x, a: np.sqrt(x) * stats.gamma.pdf(x, a), 0, inf),
            special.poch(a, 0.5),
        ),
        "Student t, varying df": (
            under(stats.t(a + 3), np.square),
            *(lambda x, a: x * x * stats.t.pdf(x, a + 3), -inf, inf),
            (a + 3) / (a + 1),
        ),
        "beta, varying shape": (
            under(stats.beta(a, 2), np.log),
            *(lambda x, a: np.log(x) * stats.beta.pdf(x, a, 2), 0, 1),
            special.psi(a) - special.psi(a + 2),
        ),
        "exp(-a·x) on a half-line": (*plain(lambda x, a: np.exp(-a * x), 0, inf), 1 / a),
        "exp(-a·x) on an interval": (*plain(lambda x, a: np.exp(-a * x), 0, 1), -np.expm1(-a) / a),
    }


def elements(quick):
    rtol, a = 1e-9, np.linspace(0.5, 3, 1000)
    columns = "time", "`tanhsinh`'s time", "ratio", "wrong", "`tanhsinh`'s wrong"
    heading(f"1,000 integrals at once, rtol = {rtol:.0e}", "integrals", *columns)
    for name, (ours, f, lb, ub, exact) in array_problems(a).items():
        calls = (
            partial(ours, rtol=rtol),
            partial(integrate.tanhsinh, f, lb, ub, args=(a,), rtol=rtol),
        )
        times = [best_time(call, 1 if quick else 20) for call in calls]
        # Only those count as wrong that claim the tolerance.
        found = calls[0](full_output=True), calls[1]()
        claims = found[0].statuses == "converged", found[1].success
        misses = (abs(value / exact - 1) > rtol for value in (found[0].estimate, found[1].integral))
        wrong = [(claim & miss).sum() for claim, miss in zip(claims, misses, strict=True)]
        row(name, *map(duration, times), f"{times[0] / times[1]:.2g}", *wrong)
    heading("Growth with the elements", "elements", "time", "µs for each", "peak memory")
    for size in (10**3, 10**4) if quick else (10**3, 10**4, 10**5):
        call = array_problems(np.linspace(0.5, 3, size))["gamma, varying shape"][0]
        seconds = best_time(call, 1 if quick else 3)
        cost, memory = f"{seconds / size * 1e6:.0f}", f"{peak_mib(call):.1f} MiB"
        row(count(size), duration(seconds), cost, memory)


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
