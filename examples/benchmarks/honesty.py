"""How often "converged" is right, and how often `error` covers the true error."""

import warnings
from dataclasses import dataclass

import numpy as np
import problems

import slr_plugin as slr

from . import families, lattice_traps, peak_traps, sliced_traps, sparse_traps
from .table import count, heading, row

# No draw from this seed on took part in tuning.
FIRST_SEED = 2000
CAP, QUICK_CAP = 2**18, 2**15
LOOSEST = 0.03
TRAPS = [
    ("rare events beside an easy g", lattice_traps, ("auto", "graded")),
    ("smooth, with faint flaws", sparse_traps, ("auto", "sparse")),
    ("jumps and kinks", sliced_traps, ("auto", "sliced")),
]


@dataclass
class Tally:
    runs: int = 0
    converged: int = 0
    within: int = 0
    covered: int = 0

    def add(self, problem, seed, looser=1, **options):
        """Run a problem at `looser` times its tolerance, or with the `n` among the options.

        One whose `exact` is NaN has no value, so only a run that warns covers it.
        """
        problem = problem.at(min(problem.rtol * looser, LOOSEST)) if looser > 1 else problem
        if "n" not in options:
            options = {"rtol": problem.rtol, **options}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", slr.ConvergenceWarning)
            result = problem.solve(rng=seed, **options)
        error, is_claimed = abs(result.estimate - problem.exact), result.status == "converged"
        self.runs += 1
        self.covered += not is_claimed if np.isnan(problem.exact) else error <= result.error
        self.converged += is_claimed
        self.within += is_claimed and error <= problem.rtol * abs(problem.exact)

    def cells(self):
        return self.runs, self.converged, self.converged - self.within, self.runs - self.covered


def tally_of(problems, quick=False, **options):
    tally = Tally()
    for k, problem in enumerate(problems):
        tally.add(problem, FIRST_SEED + k, max_evals=QUICK_CAP if quick else CAP, **options)
    return tally


def draws(kinds, each):
    for k, kind in enumerate(kinds):
        for seed in range(FIRST_SEED, FIRST_SEED + each):
            yield kind(np.random.default_rng([seed, k]))


def study(quick):
    columns = "problems", "method", "runs", "converged", "false claims", "true error above `error`"
    cap = QUICK_CAP if quick else CAP
    heading(f"Honesty (at most {count(cap)} evaluations)", *columns)
    loose = [
        families.draw(kind, seed).at(tolerances[0])
        for kinds in families.FAMILIES.values()
        for kind, tolerances in list(kinds.items())[-1 if quick else 0 :]
        for seed in range(FIRST_SEED, FIRST_SEED + (1 if quick else 4))
    ]
    repeats = 1 if quick else 2
    for method in ("auto", "graded"):
        row("the families above", method, *tally_of(loose * repeats, quick, method=method).cells())
    skewed = problems.SKEWED * (1 if quick else 15)
    row("heavy tails in 8 to 20 variables", "auto", *tally_of(skewed, quick).cells())
    for name, module, methods in TRAPS:
        each = 1 if quick else 200 // len(module.FAMILIES)
        for method in methods:
            traps = draws(module.FAMILIES.values(), each)
            row(name, method, *tally_of(traps, quick, method=method).cells())
    for name, kind in list(peak_traps.FAMILIES.items())[:: 4 if quick else 1]:
        traps = draws([kind], 1 if quick else 100)
        row(name, "auto", *tally_of(traps, quick).cells())
