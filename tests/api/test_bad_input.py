import numpy as np
import pytest
from scipy import stats

import slr_plugin as slr

NORMAL = stats.norm()


def never(x):
    raise AssertionError("g was called before the input was checked")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 0}, "n=0 is out of range"),
        ({"n": 2**30 + 1}, "n=1073741825 is out of range"),
        ({"n": 2.5}, "n=2.5 is not a whole number"),
        ({"n": "8"}, "n='8' is not a number"),
        ({"n": 64, "rtol": 1e-3}, "n=64 .* rtol=0.001"),
        ({"rtol": -1}, "rtol=-1 is out of range"),
        ({"rtol": np.nan}, "rtol=nan"),
        ({"rtol": 2}, "rtol=2.0 asks for no digits"),
        ({"atol": np.inf}, "atol=inf"),
        ({"rtol": 0, "atol": 0}, "allow no error"),
        ({"max_evals": 0}, "max_evals=0"),
        ({"method": "sobol"}, "method='sobol'.*'auto', 'box', 'graded'"),
        ({"smoothness": 0}, "smoothness=0"),
        ({"decay": 2}, "decay=2 is not a decay"),
        ({"decay": [slr.PolynomialDecay(3)] * 2}, "decay has 2 entries"),
        ({"rng": "seed"}, "rng='seed'"),
        ({"vectorized": "yes"}, "vectorized='yes'"),
        ({"workers": 0}, "workers=0"),
        ({"progress": "on"}, "progress='on'"),
        ({"conditional": "no"}, "conditional='no'"),
        ({"conditional": np.array([True, False])}, "conditional=array.* is not a flag"),
        ({"log": "no"}, "log='no'"),
        ({"full_output": "no"}, "full_output='no'"),
        ({"generating_vector": [0]}, r"generating_vector\[0\]=0"),
        ({"lb": np.nan}, "lb=nan"),
        ({"ub": "high"}, "ub='high'"),
        ({"points": [np.nan]}, r"points=\[nan\]"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        slr.expect(NORMAL, never, **options)


@pytest.mark.parametrize("yes", [np.True_, 1])
def test_every_flag_takes_the_same_values(yes):
    flags = dict.fromkeys(["conditional", "log", "vectorized", "progress", "full_output"], yes)
    assert slr.expect(NORMAL, lambda x: x, **flags).estimate == pytest.approx(0.5)


def indefinite_normal():
    dist = stats.multivariate_normal([0, 0])
    dist.cov[:] = [[1, 2], [2, 1]]
    return dist


@pytest.mark.parametrize(
    ("dist", "words"),
    [
        (stats.norm(np.nan), "loc=nan"),
        (stats.norm(0, 0), "scale=0"),
        (stats.norm(0, [1, -1]), "scale=-1"),
        (stats.gamma(-2), r"invalid shape parameters \(a\) = \(-2"),
        (stats.t(np.nan), "invalid shape"),
        (stats.Normal(sigma=-1), "invalid parameters"),
        (stats.multivariate_normal([0, np.nan]), "NaN or inf in its mean"),
        (indefinite_normal(), "not positive semidefinite"),
        (stats.poisson(-3), r"invalid shape parameters \(mu\)"),
        (stats.binom([3, 2.5], 0.5), "invalid shape"),
        (stats.poisson(3, loc=np.nan), "loc=nan"),
        (stats.poisson, r"not frozen.*poisson\(mu\)"),
        (stats.gamma, r"not frozen.*gamma\(a\)"),
        (stats.multivariate_normal, "not frozen"),
        (stats.vonmises_fisher([0, 1], 2), "`integrate`"),
        ("norm", "dist='norm'"),
        ([], "empty list"),
        ([NORMAL, stats.wishart(3, np.eye(2))], r"dist\[1\] is a random matrix"),
        ([NORMAL] * 10**4, "dimension=10000 is more than the 9125"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_distributions(dist, words):
    with pytest.raises((ValueError, TypeError), match=words):
        slr.expect(dist, never)


@pytest.mark.parametrize(
    ("dimension", "options", "words"),
    [
        (0, {}, "dimension=0"),
        (10**5, {}, "dimension=100000"),
        (2, {"scale": [1, 0]}, r"scale=\[1, 0\]"),
        (2, {"center": [1, 2, 3]}, r"center=\[1, 2, 3\]"),
        (1, {"center": np.nan}, "center=nan"),
    ],
)
def test_bad_arguments_of_integrate(dimension, options, words):
    with pytest.raises(ValueError, match=words):
        slr.integrate(never, dimension, **options)


@pytest.mark.parametrize(
    ("g", "options", "words"),
    [
        (3, {}, "g=3 is not callable"),
        (lambda x: None, {}, "g returned None"),
        (lambda x: "one", {}, "g returned .*one"),
        (lambda x: x[:-1], {}, "g returned shape"),
        (lambda x: np.stack([x, x]), {"vectorized": True}, "g returned shape .*axis=-1"),
        (lambda x: [1] * (1 + int(x > 0)), {}, "different shapes"),
    ],
)
def test_bad_functions(g, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        slr.expect(NORMAL, g, **options)


@pytest.mark.parametrize(
    ("d", "limit"),
    # One variable is done in under 500 evaluations.
    [(1, 16), (1, 100), (1, 300), *((d, n) for d in (2, 10) for n in (16, 100, 700, 5000))],
)
def test_running_out_returns_the_best_estimate(d, limit):
    with pytest.warns(slr.ConvergenceWarning, match="max_evals"):
        result = slr.expect(
            [NORMAL] * d,
            lambda x: np.abs(x.reshape(len(x), -1) - 1).mean(axis=1),
            rtol=1e-12,
            max_evals=limit,
            full_output=True,
        )
    assert result.status == "not_converged"
    assert result.n_evals <= limit
    assert abs(result.estimate - stats.foldnorm.mean(1)) <= result.error
