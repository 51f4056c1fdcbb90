"""The three ways in which a call may end, as checks."""

import warnings

import numpy as np
import pytest

import slr_plugin as slr


def assert_right(function, *arguments, exact, within=1e-8, **options):
    """It converges, with no warning, to the exact value."""
    result = function(*arguments, full_output=True, **options)
    assert result.status == "converged"
    assert np.shape(result.estimate) == np.shape(exact)
    np.testing.assert_allclose(result.estimate, exact, rtol=options.get("rtol", within), atol=0)
    return result


def assert_honest(function, *arguments, exact, within=1e-8, **options):
    """It is right, or else it warns and names an option to change."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", slr.ConvergenceWarning)
        result = function(*arguments, full_output=True, **options)
    if result.status == "converged":
        assert not caught
        np.testing.assert_allclose(result.estimate, exact, rtol=options.get("rtol", within))
    else:
        assert [str(warning.message) for warning in caught] == [result.message]
        assert any(word in result.message for word in ("points", "rtol", "lb", "center"))


def assert_divergent(function, *arguments, **options):
    with pytest.warns(slr.ConvergenceWarning, match="divergent"):
        result = function(*arguments, full_output=True, **options)
    assert result.status == "divergent"
    assert not np.isfinite(result.estimate).any()
    assert not np.isfinite(result.error).any()


def label(value):
    """A test id that is the same in every run, unlike a function's address."""
    return getattr(value, "__name__", str(value)[:40])
