"""Keister's integral in three dimensions, before and after changing two names in a qmcpy script."""

import time
import warnings
from typing import Any, NamedTuple

import qmcpy as qp
from qmcpy.util import MaxSamplesWarning

import slr_plugin as slr

DIMENSION = 3
# The most points that qmcpy's own lattice has.
N_LIMIT = 2**20


class Row(NamedTuple):
    criterion: str
    evaluations: int
    error: float
    seconds: float
    met: bool


def run(sampler: Any, criterion: Any, tolerance: float) -> Row:
    integrand = qp.Keister(sampler(DIMENSION, seed=7))
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MaxSamplesWarning)  # the last column shows it
        solution, data = criterion(integrand, abs_tol=tolerance, n_limit=N_LIMIT).integrate()
    seconds = time.perf_counter() - started
    error = abs(float(solution) - qp.Keister.get_exact_value(DIMENSION))
    return Row(criterion.__name__, int(data.n_total), error, seconds, bool(data.comb_flags))


def compare(tolerance: float) -> tuple[Row, Row]:
    before = run(qp.Lattice, qp.CubQMCLatticeG, tolerance)
    after = run(slr.ScaledLattice, slr.CubScaledLattice, tolerance)
    return before, after


def main() -> None:
    print(f"{'abs_tol':>7}  {'criterion':<16}  evaluations    error  seconds  stopped at")
    for tolerance in (1e-3, 1e-5, 1e-8):
        for row in compare(tolerance):
            print(
                f"{tolerance:7.0e}  {row.criterion:<16}  {row.evaluations:11d}  {row.error:7.1e}  "
                f"{row.seconds:7.3f}  {'tolerance' if row.met else 'n_limit'}"
            )


if __name__ == "__main__":
    main()
