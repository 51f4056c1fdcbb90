"""The examples in the installed qmcpy's own docstrings, before and after changing the criterion."""

import contextlib
import doctest
import io
import warnings

import numpy as np
import pytest
import qmcpy as qp

from slr_plugin import CubScaledLattice

CRITERIA = ["CubQMCLatticeG", "CubQMCNetG", "CubMCCLT", "CubMCCLTVec"]
SWAP = dict.fromkeys(CRITERIA, CubScaledLattice)


def results(criterion, names):
    """The data of each call of `integrate`."""
    names, found = {**vars(qp), "np": np, **names}, []
    for example in doctest.DocTestParser().get_examples(getattr(qp, criterion).__doc__):
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.filterwarnings("ignore", ".* has no effect on CubScaledLattice")
            exec(example.source, names)
        if "solution,data = " in example.source:
            found.append(names["data"])
    return found


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_swap_gives_the_same_solutions(criterion):
    before, after = results(criterion, {}), results(criterion, SWAP)
    assert before
    for stock, ours in zip(before, after, strict=True):
        options = ours.stopping_crit
        allowed = np.maximum(options.abs_tol, options.rel_tol * np.abs(stock.solution))
        assert ours.status == "converged"
        assert (np.abs(ours.solution - stock.solution) <= 2 * allowed).all()
