"""The table of known families, under SciPy's names. A new family is one row.

Each row maps the shape parameters to fields of `Density`, all for loc=0 and scale=1. A SciPy family
needs a row only for what probing its density cannot tell, or tells slowly:

    corners      the density has a kink, a jump or a pole inside its support
    decay        the tail is known exactly
    logpdf       SciPy's formula is slow, or loses digits far out; ours are in `formulas.py`
    from_normal  the quantile of Φ(y) has a cheap closed form
    bulk         the centre and width on the whole line are known

A row may describe a simpler variable z instead, and give the (loc, scale) that carry z to the
family under the key "moved".
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._decay import ExponentialDecay, PolynomialDecay
from . import formulas
from .density import Density

NORMAL_DECAY = ExponentialDecay(0.5, 2)
_UNIT_RATE = ExponentialDecay(1, 1)
_CENTRED = (0.0, 1.0)
_POSITIVE = (0.0, math.inf)


def standard_normal(y: Floats) -> Floats:
    return y


def _logit_of_normal(y: Floats) -> Floats:
    return special.log_ndtr(y) - special.log_ndtr(-y)


def _student(df: float) -> dict[str, Any]:
    if math.isinf(df):
        return FAMILIES["norm"]()
    bulk = (0.0, min(1.0, math.sqrt(df)))
    return {"logpdf": formulas.student(df), "decay": PolynomialDecay(df + 1), "bulk": bulk}


def _gamma(a: float, power: float = 1, factor: float = 1) -> dict[str, Any]:
    """factor·z**power has the gamma distribution."""
    decay = ExponentialDecay(factor, power) if power > 0 else PolynomialDecay(1 - a * power)
    return {"logpdf": formulas.gamma(a, power, factor), "decay": decay, "support": _POSITIVE}


def _pearson3(skew: float) -> dict[str, Any]:
    # SciPy gives the whole line as the support, and switches to the normal for a tiny skew.
    if abs(skew) < 1.6e-5:
        return FAMILIES["norm"]()
    return _gamma(4 / skew**2) | {"moved": (-2 / skew, skew / 2)}


def _beta(a: float, b: float) -> dict[str, Any]:
    # Distances to zero keep their digits, so the end with more going on is put there.
    if b < min(a, 1) or a > 1e3 * b:
        return {"logpdf": formulas.beta(b, a), "support": (0.0, 1.0), "moved": (1.0, -1.0)}
    return {"logpdf": formulas.beta(a, b), "support": (0.0, 1.0)}


def _genpareto(c: float) -> dict[str, Any]:
    if c < -1:
        return _beta(-1 / c, 1) | {"moved": (-1 / c, 1 / c)}
    return {"decay": PolynomialDecay(1 + 1 / c)} if c > 0 else {}


def _stable(alpha: float, beta: float) -> dict[str, Any]:
    # SciPy holds this density constant near one point, which costs about seven digits.
    decay = PolynomialDecay(alpha + 1) if alpha < 2 else ExponentialDecay(0.25, 2)
    return {"costly": True, "defect": 1e-7, "decay": decay, "bulk": (0.0, 1.5)}


FAMILIES: dict[str, Callable[..., dict[str, Any]]] = {
    "norm": lambda: {
        "logpdf": formulas.normal,
        "decay": NORMAL_DECAY,
        "bulk": _CENTRED,
        "from_normal": standard_normal,
    },
    "logistic": lambda: {"decay": _UNIT_RATE, "bulk": (0.0, 2.0), "from_normal": _logit_of_normal},
    "lognorm": lambda s: {
        "logpdf": formulas.lognormal(s),
        "support": _POSITIVE,
        "from_normal": lambda y: np.exp(s * y),
    },
    "uniform": lambda: {
        "logpdf": np.zeros_like,
        "support": (0.0, 1.0),
        "from_normal": special.ndtr,
    },
    "expon": lambda: _gamma(1.0) | {"from_normal": lambda y: -special.log_ndtr(-y)},
    "t": _student,
    "cauchy": lambda: _student(1.0),
    "gamma": _gamma,
    "erlang": _gamma,
    "chi2": lambda df: _gamma(df / 2, 1, 0.5),
    "chi": lambda df: _gamma(df / 2, 2, 0.5),
    "nakagami": lambda nu: _gamma(nu, 2, nu),
    "invgamma": lambda a: _gamma(a, -1),
    "gengamma": _gamma,
    "weibull_min": lambda c: _gamma(1, c),
    "genextreme": lambda c: _gamma(1, 1 / c) | {"moved": (1 / c, -1 / c)} if c > 1 else {},
    "genpareto": _genpareto,
    "tukeylambda": lambda lam: {"logpdf": formulas.heavy_tukey(lam)} if lam < -1e-4 else {},
    "rdist": lambda c: {"logpdf": formulas.symmetric_beta(c / 2)},
    "powerlaw": lambda a: _beta(a, 1),
    "beta": _beta,
    "betaprime": lambda a, b: {
        "logpdf": formulas.beta_prime(a, b, 1),
        "decay": PolynomialDecay(b + 1),
    },
    "f": lambda m, n: {
        "logpdf": formulas.beta_prime(m / 2, n / 2, m / n),
        "decay": PolynomialDecay(n / 2 + 1),
    },
    "laplace": lambda: {"logpdf": formulas.laplace, "corners": (0.0,), "decay": _UNIT_RATE},
    "gumbel_r": lambda: {"decay": _UNIT_RATE, "bulk": (0.0, 1.5)},
    "gumbel_l": lambda: {"decay": _UNIT_RATE, "bulk": (0.0, 1.5)},
    "hypsecant": lambda: {"decay": _UNIT_RATE},
    "halfnorm": lambda: {"decay": NORMAL_DECAY},
    "rayleigh": lambda: {"decay": NORMAL_DECAY},
    "maxwell": lambda: {"decay": NORMAL_DECAY},
    "pareto": lambda b: {"decay": PolynomialDecay(b + 1)},
    "lomax": lambda c: {"decay": PolynomialDecay(c + 1)},
    "gennorm": lambda beta: {"corners": (0.0,), "decay": ExponentialDecay(1, beta)},
    "dgamma": lambda a: {"corners": (0.0,), "decay": _UNIT_RATE},
    "dweibull": lambda c: {"corners": (0.0,), "decay": ExponentialDecay(1, c)},
    "laplace_asymmetric": lambda kappa: {"corners": (0.0,)},
    "skewcauchy": lambda a: {"corners": (0.0,), "decay": PolynomialDecay(2)},
    "skewnorm": lambda a: {"corners": (0.0,) if abs(a) > 20 else (), "decay": NORMAL_DECAY},
    "loglaplace": lambda c: {"corners": (1.0,)},
    "triang": lambda c: {"corners": (c,)},
    "trapezoid": lambda c, d: {"corners": (c, d)},
    "crystalball": lambda beta, m: {"corners": (-beta,)},
    # A spline of degree n - 1: from n = 12 on, its knots are too smooth to matter.
    "irwinhall": lambda n: {"corners": tuple(range(1, int(n))) if n < 12 else ()},
    "ksone": lambda n: {"corners": tuple(k / n for k in range(1, int(min(n, 4)))), "costly": True},
    "kstwo": lambda n: {
        "corners": tuple(k / (2 * n) for k in range(2, int(min(2 * n, 22)))),
        # SciPy differentiates numerically, and approximates from n = 141 on.
        "defect": 3e-9 if n <= 140 else 1e-5,
        "costly": True,
    },
    "kstwobign": lambda: {"logpdf": formulas.kolmogorov, "decay": ExponentialDecay(2, 2)},
    "pearson3": _pearson3,
    # SciPy repeats this density along the line; like `vonmises.expect`, take one turn.
    "vonmises": lambda kappa: {"support": (-math.pi, math.pi)},
    "levy_stable": _stable,
    "studentized_range": lambda k, df: {"costly": True},
}

STANDARD_NORMAL = Density(**FAMILIES["norm"]())

UNIFORM = Density(**FAMILIES["uniform"]())
