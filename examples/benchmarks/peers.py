"""True error, evaluations and time beside other integrators."""

import math
from functools import partial

import numpy as np
import problems

import slr_plugin as slr

from . import contenders
from .contenders import Caps, attempt
from .table import best_time, count, duration, geometric_mean, heading, row

OURS = {"slr_plugin": contenders.scaled_lattice}
QMCPY = {"qmcpy net": contenders.qmcpy_net, "qmcpy lattice": contenders.qmcpy_lattice}
# These have no randomness, so one run is enough.
CLASSICAL = {"SciPy cubature": contenders.scipy_cubature, "chaospy Gauss": contenders.chaospy_gauss}
LEGEND = """
A cell holds the true relative error, the evaluations and the time of the median run. † stopped at a
cap. ‡ claimed a tolerance that it missed. A dash: no estimate. Bold: the fewest evaluations, and
the least time, among those that claimed the tolerance and met it."""


def several_variables(quick):
    caps = Caps(2**17, 0.4) if quick else Caps(2**22, 25)
    title = f"Several variables (caps: {count(caps.evaluations)} evaluations, {caps.seconds} s)"
    chosen = problems.MULTIVARIATE[:: 2 if quick else 1]
    rows = _compare(title, chosen, OURS | QMCPY | CLASSICAL, caps, 1 if quick else 3)
    print(LEGEND)
    names = list(OURS | QMCPY | CLASSICAL)
    met = [sum(_is_good(runs[k], problem) for problem, runs in rows) for k in range(len(names))]
    print(
        f"\nMet, of {len(rows)}: " + ", ".join(f"{a} {b}" for a, b in zip(names, met, strict=True))
    )


def high_dimension(quick):
    caps = Caps(2**17, 2) if quick else Caps(2**22, 60)
    chosen = problems.HIGH_DIMENSIONAL[::4] if quick else problems.HIGH_DIMENSIONAL
    rows = _compare("High dimension", chosen, OURS | QMCPY, caps, 1 if quick else 5)
    worst = max(runs[0].evaluations / min(r.evaluations for r in runs[1:]) for _, runs in rows)
    print(f"\nAt most {worst:.2g} times the evaluations of qmcpy's better criterion (target: 4).")


def budgets(quick):
    seeds, shares, misses = range(3 if quick else 21), [], 0
    for problem in problems.MULTIVARIATE:
        caps = Caps(2**23, math.inf)
        runs = [attempt(contenders.scaled_lattice, problem, caps, seed) for seed in seeds]
        misses += sum(not _is_good(run, problem) for run in runs)
        shares.append(np.median([run.evaluations for run in runs]) / 2**problem.budget)
    print(
        f"\n### Budgets\n\nOver {len(seeds)} seeds, the median evaluations are at most "
        f"{max(shares):.2f} of a problem's budget (target: 1), and {geometric_mean(shares):.2f} in "
        f"the geometric mean (aim: 0.25). {misses} of {len(seeds) * len(shares)} runs missed rtol."
    )


def one_variable(quick):
    heading("One variable, rtol = 1e-10", "problem", "slr_plugin", "dist.expect", "speed-up")
    ratios = []
    for problem in problems.UNIVARIATE:
        calls = [
            partial(slr.expect, problem.dist, rtol=problem.rtol),
            partial(problem.dist.expect, epsabs=0, epsrel=problem.rtol),
        ]
        cells, times = [], []
        for call, repeats in zip(calls, (30, 2) if quick else (200, 10), strict=True):
            g = contenders.Counted(problem, Caps(2**22, 25))
            with np.errstate(all="ignore"):
                error = abs(call(g) / problem.exact - 1)
                times.append(best_time(partial(call, problem.g), repeats))
            cells.append(f"{error:.0e}, {count(g.evaluations)}, {duration(times[-1])}")
        ratios.append(times[1] / times[0])
        row(problem.name, *cells, f"{ratios[-1]:.0f}")
    print(f"\nGeometric mean of the speed-up: {geometric_mean(ratios):.0f} (target: 15, aim: 50).")


def _compare(title, chosen, rivals, caps, seeds):
    heading(title, "problem", "rtol", *rivals)
    rows = []
    for problem in chosen:
        runs = [
            _median_run(contender, problem, caps, 1 if name in CLASSICAL else seeds)
            for name, contender in rivals.items()
        ]
        good = [run for run in runs if _is_good(run, problem)]
        row(problem.name, f"{problem.rtol:.0e}", *(_cell(run, problem, good) for run in runs))
        rows.append((problem, runs))
    return rows


def _median_run(contender, problem, caps, seeds):
    runs = [attempt(contender, problem, caps, seed) for seed in range(seeds)]
    return sorted(runs, key=lambda run: (run.evaluations, run.seconds))[seeds // 2]


def _is_good(run, problem):
    return run.claims_success and run.error <= problem.rtol


def _cell(run, problem, good):
    if math.isnan(run.error):
        return "—"
    evaluations, time = count(run.evaluations), duration(run.seconds)
    if run not in good:
        return f"{run.error:.0e}{'‡' if run.claims_success else '†'}, {evaluations}, {time}"
    if run.evaluations == min(each.evaluations for each in good):
        evaluations = f"**{evaluations}**"
    if run.seconds == min(each.seconds for each in good):
        time = f"**{time}**"
    return f"{run.error:.0e}, {evaluations}, {time}"
