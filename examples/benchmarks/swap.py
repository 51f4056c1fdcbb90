"""qmcpy's own problems, before and after the swap of its sampler and its criterion for ours."""

import warnings

import numpy as np
import qmcpy as qp
from qmcpy.util import CubatureWarning, MaxSamplesWarning

import slr_plugin as slr

from .swap_problems import PROBLEMS
from .table import count, geometric_mean, heading, row

STOCK, OURS = (qp.Lattice, qp.CubQMCLatticeG), (slr.ScaledLattice, slr.CubScaledLattice)
# CubQMCLatticeG takes no control variates.
STOCK_WITH_CONTROLS = qp.DigitalNetB2, qp.CubQMCNetG
# The most points that qmcpy's own lattice has.
N_LIMIT = 2**20
QUICK = ("Keister, d=3", "Ishigami", "indices of Ishigami", "geometric Asian call", "lookback put")


def measure(problem, exact, classes, seeds):
    """The geometric mean of the evaluations, and the runs that end outside the tolerance."""
    sampler, criterion = classes
    evaluations, misses = [], 0
    for seed in seeds:
        integrand = problem.make(sampler(problem.dimension, seed=seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MaxSamplesWarning)
            warnings.simplefilter("ignore", CubatureWarning)
            options = {"n_limit": N_LIMIT, **problem.options(integrand)}
            solution, data = criterion(integrand, problem.abs_tol, **options).integrate()
        evaluations.append(data.n_total)
        misses += not np.all(np.abs(solution - exact) <= problem.abs_tol)
    return geometric_mean(evaluations), misses


def table(quick):
    seeds = range(1 if quick else 10)
    columns = "abs_tol", "before: evaluations", "misses", "after: evaluations", "misses", "ratio"
    heading("qmcpy before and after the swap", "integrand", *columns)
    ratios = []
    for name in QUICK if quick else PROBLEMS:
        problem = PROBLEMS[name]
        integrand = problem.make(qp.Lattice(problem.dimension))
        exact = problem.exact(integrand)
        stock = STOCK_WITH_CONTROLS if "control_variates" in problem.options(integrand) else STOCK
        (before, lost), (after, missed) = (measure(problem, exact, c, seeds) for c in (stock, OURS))
        cells = count(before), lost, count(after), missed, f"{after / before:.2f}"
        row(name, f"{problem.abs_tol:.0e}", *cells)
        if not lost:
            ratios.append(after / before)
    print(
        f"\nEvaluations are geometric means over {len(seeds)} seed(s), and a miss is a run that "
        f"ends outside abs_tol. Where qmcpy's own criterion never misses, the ratio is at most "
        f"{max(ratios):.2f}, and {geometric_mean(ratios):.2f} in the geometric mean."
    )
