"""How often "converged" is right, and how often `error` covers the true error."""

import warnings
from dataclasses import dataclass

import numpy as np
import problems

import slr_plugin as slr

from . import families, sparse_traps
from .families import FIRST_HELD_OUT_SEED
from .table import count, heading, row

CAP = 2**18
LOOSEST = 0.03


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


def tally_of(problems, **options):
    tally = Tally()
    for k, problem in enumerate(problems):
        tally.add(problem, FIRST_HELD_OUT_SEED + k, max_evals=CAP, **options)
    return tally


def draws(kinds, each):
    for k, kind in enumerate(kinds):
        for seed in range(FIRST_HELD_OUT_SEED, FIRST_HELD_OUT_SEED + each):
            yield kind(np.random.default_rng([seed, k]))


def study(quick):
    columns = "problems", "method", "runs", "converged", "false claims", "true error above `error`"
    heading(f"Honesty (at most {count(CAP)} evaluations)", *columns)
    loose = [
        families.draw(kind, seed).at(tolerances[0])
        for kinds in families.FAMILIES.values()
        for kind, tolerances in list(kinds.items())[-1 if quick else 0 :]
        for seed in range(FIRST_HELD_OUT_SEED, FIRST_HELD_OUT_SEED + (1 if quick else 4))
    ]
    repeats = 1 if quick else 2
    for method in ("auto", "graded"):
        row("the families above", method, *tally_of(loose * repeats, method=method).cells())
    skewed = problems.SKEWED * (1 if quick else 15)
    row("heavy tails in 8 to 20 variables", "auto", *tally_of(skewed).cells())
    for method in ("auto", "sparse"):
        traps = draws(sparse_traps.FAMILIES.values(), 1 if quick else 15)
        row("smooth, with faint flaws", method, *tally_of(traps, method=method).cells())
