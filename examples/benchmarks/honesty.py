"""How often "converged" is right, and how often `error` covers the true error."""

import warnings
from dataclasses import dataclass

import problems

import slr_plugin as slr

from .table import heading, row

GROUPS = {
    "one variable": problems.UNIVARIATE,
    "several variables": problems.MULTIVARIATE,
    "kinks, jumps, moved mass": problems.AWKWARD,
    "16 to 100 variables": [problem.at(10 * problem.rtol) for problem in problems.HIGH_DIMENSIONAL],
    "heavy tails in 8 to 20 variables": problems.SKEWED,
}


@dataclass
class Tally:
    runs: int = 0
    converged: int = 0
    within: int = 0
    covered: int = 0

    def add(self, problem, seed, looser=1, **options):
        """Run a problem at `looser` times its tolerance, or with the `n` among the options."""
        rtol = min(problem.rtol * looser, 0.03)
        options = options if "n" in options else {"rtol": rtol, **options}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", slr.ConvergenceWarning)
            result = slr.expect(problem.dist, problem.g, rng=seed, full_output=True, **options)
        error = abs(result.estimate - problem.exact)
        self.runs += 1
        self.covered += error <= result.error
        if result.status == "converged":
            self.converged += 1
            self.within += error <= rtol * abs(problem.exact)

    def cells(self):
        within = f"{self.within / self.converged:.2%}" if self.converged else "—"
        return self.runs, self.converged, within, f"{self.covered / self.runs:.2%}"


def study(quick):
    heading("Honesty", "problems", "runs", "converged", "of those, within rtol", "covered by error")
    seeds = range(1 if quick else 40)
    for name, group in GROUPS.items():
        tally = Tally()
        for k, problem in enumerate(group):
            for seed in seeds:
                for looser in (3, 100) if quick else (1, 10, 100):
                    tally.add(problem, (k, seed, looser), looser)
        row(name, *tally.cells())
    tally = Tally()
    for k, problem in enumerate(p for group in GROUPS.values() for p in group):
        for seed in seeds:
            for n in (2**10, 2**14):
                tally.add(problem, (k, seed, n), n=n)
    row("all, with a fixed n", *tally.cells())
    print("\nTargets: 99% within rtol, and 97% covered.")
