"""`progress=True` shows the evaluations and the current error, and changes nothing else."""

import math
import re
import time

import numpy as np
import pytest
from scipy import stats

import slr_plugin as slr

PAIR = [stats.norm(), stats.gamma(2)]


def frames(capsys):
    """The count and the error, or None, each time that the bar was drawn."""
    output = capsys.readouterr()
    assert output.out == ""
    found = re.findall(r"(\d+) evals \[[^]]*?(?:error=([^]]+))?\]", output.err)
    return [(int(count), float(error) if error else None) for count, error in found]


@pytest.mark.parametrize(
    ("dist", "g", "options"),
    [
        (stats.norm(), math.cos, {}),
        (PAIR, np.cos, {"atol": 1e-4}),
        (PAIR, lambda x: math.cos(x[0]), {"n": 2**10}),
        (PAIR, np.cos, {"atol": 1e-4, "workers": map}),
        (stats.norm([0, 1, 2]), np.cos, {}),
        (stats.norm([0, 1]), np.cos, {"min_evals": 500}),
        (stats.norm(), np.cos, {"log": True}),
        (stats.norm(), np.cos, {"log": True, "n": 16}),
        (stats.norm(), np.exp, {"log_likelihood": np.sin}),
        (stats.norm(), np.cos, {"log_likelihood": np.sin, "log": True}),
    ],
    ids=[
        *("scalar", "two outputs", "fixed", "workers", "elements together", "one by one"),
        *("log", "fixed on the mode", "posterior", "posterior in logs"),
    ],
)
def test_the_bar_ends_on_the_result(capsys, dist, g, options):
    result = slr.expect(dist, g, progress=True, full_output=True, **options)
    drawn = frames(capsys)
    counts, (count, error) = [count for count, _ in drawn], drawn[-1]
    assert counts == sorted(counts)
    assert count == result.n_evals
    assert error == float(f"{np.max(result.error):.2g}")
    assert np.array_equal(result.estimate, slr.expect(dist, g, **options))
    assert frames(capsys) == []


def test_the_error_is_shown_while_it_falls(capsys):
    slr.integrate(lambda x: np.exp(-(np.abs(x) ** 3).sum(axis=1)), 2, rtol=1e-9, progress=True)
    errors = [error for _, error in frames(capsys) if error is not None]
    assert len(set(errors)) >= 2
    assert errors[0] > errors[-1]


def test_the_count_moves_within_one_slow_block(capsys):
    def slow(x):
        time.sleep(0.002)
        return x

    slr.expect(stats.norm(), slow, n=256, vectorized=False, progress=True)
    assert any(16 < count < 256 for count, _ in frames(capsys))


def test_the_bar_is_closed_when_g_fails(capsys):
    with pytest.raises(ZeroDivisionError):
        slr.expect(stats.norm(), lambda x: 1 // 0, vectorized=True, progress=True)
    assert capsys.readouterr().err.endswith("\n")


def test_progress_is_a_flag():
    with pytest.raises(ValueError, match="progress='yes'"):
        slr.expect(stats.norm(), progress="yes")
