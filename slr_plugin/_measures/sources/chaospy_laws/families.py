"""chaospy's families under SciPy's names, which gives them back the tails that chaospy cuts off.

Each row takes the parameters of one of chaospy's standardised classes, as numbers or as arrays,
and returns SciPy's name, shapes, loc and scale. The rows follow chaospy's distribution functions:
several of its densities disagree with those, and some of its names mean another law elsewhere.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ...._arrays import Floats
from . import private


class _Kumaraswamy(stats.rv_continuous):
    """The one family that SciPy lacks, written so that 1 - x**a keeps its digits."""

    def _logpdf(self, x: Floats, a: Floats, b: Floats) -> Floats:
        log_x = np.log(x)
        return np.log(a * b) + (a - 1) * log_x + (b - 1) * np.log(-np.expm1(a * log_x))

    def _ppf(self, q: Floats, a: Floats, b: Floats) -> Floats:
        return (-np.expm1(np.log1p(-q) / b)) ** (1 / a)

    def _isf(self, q: Floats, a: Floats, b: Floats) -> Floats:
        return (-np.expm1(np.log(q) / b)) ** (1 / a)


_KUMARASWAMY = _Kumaraswamy(a=0.0, b=1.0, name="kumaraswamy", shapes="a, b")


class Family(NamedTuple):
    name: str
    shapes: tuple[Any, ...] = ()
    loc: Any = 0.0
    scale: Any = 1.0

    @property
    def scipy(self) -> Any:
        return _KUMARASWAMY if self.name == "kumaraswamy" else getattr(stats, self.name)


def _is(value: Any, number: float) -> bool:
    return bool(np.all(value == number))


CHAOSPY_FAMILIES: dict[str, Callable[..., Family]] = {
    "alpha": lambda a: Family("alpha", (a,)),
    "anglit": lambda: Family("anglit"),
    "beta_": lambda a, b: Family("beta", (a, b)),
    "bradford": lambda c: Family("bradford", (c,)),
    "burr": lambda alpha, kappa: Family("burr12", (alpha, kappa)),
    "cauchy": lambda: Family("cauchy"),
    "chi": lambda df: Family("chi", (df,)),
    "chi_squared": lambda df, nc: Family("chi2", (df,)) if _is(nc, 0) else Family("ncx2", (df, nc)),
    "double_gamma": lambda a: Family("dgamma", (a,)),
    "double_weibull": lambda c: Family("dweibull", (c,)),
    "exponential_power": lambda b: Family("exponpow", (b,)),
    "exponential_weibull": lambda a, c: Family("exponweib", (a, c)),
    "f": lambda dfn, dfd, nc: (
        Family("f", (dfn, dfd)) if _is(nc, 0) else Family("ncf", (dfn, dfd, nc))
    ),
    "fatigue_life": lambda c: Family("fatiguelife", (c,)),
    "fisk": lambda c: Family("fisk", (c,)),
    "folded_cauchy": lambda c: Family("foldcauchy", (abs(c),)),
    "folded_normal": lambda c: Family("foldnorm", (abs(c),)),
    "frechet": lambda c: Family("weibull_min", (c,)),
    "gamma": lambda a: Family("expon") if _is(a, 1) else Family("gamma", (a,)),
    "generalized_exponential": lambda a, b, c: Family("genexpon", (a, b, c)),
    "generalized_extreme": lambda c: Family("genextreme", (c,)),
    "generalized_gamma": lambda a, c: Family("gengamma", (a, c)),
    "generalized_half_logistic": lambda c: Family("genhalflogistic", (c,)),
    "gompertz": lambda c: Family("gompertz", (c,)),
    "hyperbolic_secant": lambda: Family("hypsecant", scale=2 / math.pi),
    "inverse_gamma": lambda a: Family("invgamma", (a,)),
    "kumaraswamy": lambda a, b: Family("kumaraswamy", (a, b)),
    "laplace": lambda: Family("laplace"),
    "levy": lambda: Family("levy"),
    "log_gamma": lambda c: Family("loggamma", (c,)),
    "log_laplace": lambda c: Family("loglaplace", (c,)),
    "log_normal": lambda a: Family("lognorm", (a,)),
    "log_uniform": lambda lo, up: Family("loguniform", (np.exp(lo), np.exp(up))),
    "log_weibull": lambda: Family("gumbel_r"),
    "logistic": lambda c: Family("logistic") if _is(c, 1) else Family("genlogistic", (c,)),
    "mielke": lambda k, s: Family("mielke", (k, s)),
    "nakagami": lambda nu: Family("nakagami", (nu,)),
    "normal": lambda: Family("norm"),
    "pareto1": lambda b: Family("pareto", (b,)),
    "pareto2": lambda c: Family("lomax", (c,)),
    "power_log_normal": lambda c, s: Family("powerlognorm", (c, s)),
    "power_normal": lambda c: Family("powernorm", (c,)),
    "reciprocal": lambda lower, upper: Family("loguniform", (lower, upper)),
    "student_t": lambda a: Family("t", (a,)),
    "triangle": lambda a: Family("triang", (a,)),
    "trunc_normal": lambda a, b, mu, sigma: Family(
        "truncnorm", (np.divide(a - mu, sigma), np.divide(b - mu, sigma)), mu, sigma
    ),
    "truncexpon": lambda b: Family("truncexpon", (b,)),
    "tukey_lambda": lambda lam: Family("tukeylambda", (lam,)),
    "uniform": lambda: Family("uniform", loc=-1.0, scale=2.0),
    "wald": lambda mu: Family("recipinvgauss", (mu,)),
    "weibull": lambda a: Family("weibull_min", (a,)),
    "wrapped_cauchy": lambda c: Family("wrapcauchy", (c,)),
}


def family_row(dist: Any) -> Callable[..., Family] | None:
    return CHAOSPY_FAMILIES.get(private.stock_name(dist))
