"""Random models whose distribution is known, by closed forms or integrals in one variable."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, special, stats

Phi = special.ndtr


@dataclass
class Model:
    dist: list
    g: Callable
    cdf: Callable
    sf: Callable
    # Moments of this order and above do not exist.
    order: float = math.inf
    # Where the distribution function is not smooth.
    breaks: tuple = ()

    def isf(self, p):
        excess = (lambda t: self.sf(t) - p) if p < 0.5 else (lambda t: 1 - p - self.cdf(t))
        reach = next(r for r in 4.0 ** np.arange(1, 99) if excess(r) < 0 < excess(-r))
        t = optimize.brentq(excess, -reach, reach, xtol=1e-14, maxiter=2000)
        return next((float(each) for each in self.breaks if abs(each - t) < 1e-12), t)

    def _beyond(self, t, sign, power):
        """E max(sign·(Y - t), 0)^power."""
        tail, unit = self.sf if sign > 0 else self.cdf, self.isf(0.01) - self.isf(0.99)
        cuts = [sign * (each - t) for each in self.breaks]
        ends = sorted({0, *(unit * 3.0 ** np.arange(-2, 40)), *(each for each in cuts if each > 0)})
        total = 0.0
        for a, b in zip(ends, ends[1:], strict=False):  # noqa: RUF007
            if tail(t + sign * (a + 1e-9 * (b - a))) * b**power > 1e-15 * total:
                piece = lambda u: power * u ** (power - 1) * tail(t + sign * u)  # noqa: E731
                total += integrate.quad(piece, a, b, epsabs=0, epsrel=1e-11, full_output=True)[0]
        return total

    def mean(self):
        t = self.isf(0.5)
        return t + self._beyond(t, 1, 1) - self._beyond(t, -1, 1) if self.order > 1 else math.nan

    def var(self):
        t = self.mean()
        return self._beyond(t, 1, 2) + self._beyond(t, -1, 2) if self.order > 2 else math.nan

    def shortfall(self, q):
        t = self.isf(1 - q)
        return t + self._beyond(t, 1, 1) / (1 - q) if self.order > 1 else math.nan


def of_scores(rng, d, h, cdf, sf, **more):
    """h takes d independent standard normals, which hide behind a rotation and other marginals."""
    turn = stats.ortho_group.rvs(d, random_state=rng) if rng.random() < 0.6 else np.eye(d)
    is_log = rng.random(d) < 0.3
    dist = [stats.lognorm(0.25) if each else stats.norm() for each in is_log]

    def g(x):
        return h(*turn @ np.where(is_log, 4 * np.log(np.abs(x)), x).T)

    return Model(dist, g, cdf, sf, **more)


def smooth(rng):
    d = rng.integers(2, 9)
    if rng.random() < 0.5:
        shapes, law = rng.uniform(1, 4, d), stats.gamma
        dist, whole = [law(a) for a in shapes], law(shapes.sum())
        return Model(dist, lambda x: x.sum(axis=1), whole.cdf, whole.sf, breaks=(0,))
    law = stats.lognorm(s := rng.uniform(0.05, 0.6), loc=(shift := 10 ** rng.uniform(-1, 3)))
    return of_scores(rng, d, lambda u, *_: shift + np.exp(s * u), law.cdf, law.sf)


def curved(rng):
    d = rng.choice([2, 3, 5, 10, 20])
    bend = rng.uniform(-0.3, 0.25)
    r, step = np.linspace(-12, 3, 1501, retstep=True)
    squares, weights = np.exp(2 * r), step * np.exp(r) * stats.chi.pdf(np.exp(r), d - 1)
    weights[0] += 1 - weights.sum()
    return of_scores(
        rng, d, lambda u, *v: u + bend * sum(each**2 for each in v),
        lambda t: weights @ Phi(t - bend * squares), lambda t: weights @ Phi(bend * squares - t),
    )  # fmt: skip


def series(rng):
    d = rng.choice([2, 3, 4, 6, 12, 24])
    means, units = rng.normal(0, 0.3, d), np.exp(rng.normal(0, 0.15, d))

    def log_cdf(t):
        return special.log_ndtr((t - means) / units).sum()

    return of_scores(
        rng, d, lambda *u: (np.transpose(u) * units + means).max(axis=1),
        lambda t: math.exp(log_cdf(t)), lambda t: -math.expm1(log_cdf(t)),
    )  # fmt: skip


def plane_or_corner(rng):
    k = rng.integers(2, 5)
    unit, lift = rng.uniform(0.3, 1), rng.uniform(0.3, 1.5)

    def h(u, *v):
        return np.maximum(unit * u, lift + np.min(v[:k], axis=0))

    return of_scores(
        rng, 1 + k + rng.integers(3), h,
        lambda t: Phi(t / unit) * -math.expm1(k * special.log_ndtr(lift - t)),
        lambda t: Phi(-t / unit) + Phi(t / unit) * Phi(lift - t) ** k,
    )  # fmt: skip


def band_or_island(rng):
    """The upper tail is a thin band, or a small ball."""
    k, far = rng.integers(1, 4), rng.uniform(0.5, 3.5)
    law = stats.ncx2(k, far**2)

    def h(u, *v):
        return -np.sqrt((u - far) ** 2 + sum(each**2 for each in v[: k - 1]))

    return of_scores(
        rng, max(k, 2) + rng.integers(3), h,
        lambda t: law.sf(min(t, 0) ** 2), lambda t: law.cdf(min(t, 0) ** 2), breaks=(0,),
    )  # fmt: skip


def atoms(rng):
    d, kind = rng.integers(2, 6), rng.integers(3)
    if kind == 0:
        low, high = rng.uniform(-1, 1.5), rng.uniform(2, 6)
        return of_scores(
            rng, d, lambda u, *_: u.clip(low, high),
            lambda t: 1.0 if t >= high else Phi(t) * (t >= low),
            lambda t: 1.0 if t < low else Phi(-t) * (t < high), breaks=(low, high),
        )  # fmt: skip
    if kind == 1:
        return of_scores(
            rng, d, lambda u, *_: np.ceil(2 * u),
            lambda t: Phi(math.floor(t) / 2), lambda t: Phi(-math.floor(t) / 2),
            breaks=tuple(range(-18, 19)),
        )  # fmt: skip
    count, k = stats.poisson(rng.uniform(1, 6)), np.arange(60)
    weights, unit = count.pmf(k), math.sqrt(d - 1)
    return Model(
        [count] + [stats.norm()] * (d - 1), lambda x: x.sum(axis=1),
        lambda t: weights @ Phi((t - k) / unit), lambda t: weights @ Phi((k - t) / unit),
    )  # fmt: skip


def heavy_tails(rng):
    d, kind = rng.integers(2, 6), rng.integers(3)
    if kind == 0:
        law = stats.cauchy(0, d)
        return Model([stats.cauchy()] * d, lambda x: x.sum(axis=1), law.cdf, law.sf, order=1)
    power = rng.choice([1.5, 3, 4.5, 7])
    if kind == 1:
        law = stats.gamma(d, scale=1 / power)
        return Model(
            [stats.pareto(power)] * d, lambda x: x.prod(axis=1),
            lambda t: law.cdf(math.log(max(t, 1))), lambda t: law.sf(math.log(max(t, 1))),
            order=power, breaks=(1,),
        )  # fmt: skip
    return Model(
        [stats.t(power)] * d, lambda x: x.max(axis=1), lambda t: special.stdtr(power, t) ** d,
        lambda t: -np.expm1(d * np.log1p(-min(special.stdtr(power, -t), 1 - 1e-16))), order=power,
    )  # fmt: skip


def hidden_jump(rng):
    """Smooth, but for a rare event in another direction."""
    edge, jump = rng.uniform(2, 4.5), rng.choice([-1, 1, 1]) * 10 ** rng.uniform(0, 1.5)
    return of_scores(
        rng, rng.integers(2, 9), lambda u, v, *_: u + jump * (v > edge),
        lambda t: Phi(edge) * Phi(t) + Phi(-edge) * Phi(t - jump),
        lambda t: Phi(edge) * Phi(-t) + Phi(-edge) * Phi(jump - t), breaks=(jump,),
    )  # fmt: skip


def one_variable(rng):
    laws = stats.gamma(2.5), stats.t(5), stats.laplace(), stats.beta(0.7, 2), stats.gumbel_r()
    law = laws[rng.integers(len(laws))]
    at = law.ppf(rng.uniform(0.05, 0.95))
    return Model(
        [law], lambda x: np.abs(x - at),
        lambda t: max(law.cdf(at + t) - law.cdf(at - t), 0),
        lambda t: min(law.sf(at + t) + law.cdf(at - t), 1), breaks=(0, abs(at), abs(1 - at)),
    )  # fmt: skip


FAMILIES = [
    smooth, curved, series, plane_or_corner, band_or_island, atoms, heavy_tails, hidden_jump,
    one_variable,
]  # fmt: skip


def _standardised(rng, kind):
    """A marginal, and a function of it with mean zero and variance one."""
    if kind == "smooth":
        k = rng.uniform(0.5, 2)
        unit = math.sqrt(-math.expm1(-2 * k * k) / 2)
        choices = [(stats.norm(), lambda x: np.sin(k * x) / unit), (stats.expon(), lambda x: x - 1)]
        return [*choices, (stats.uniform(), lambda x: np.log(x) + 1)][
            rng.choice(3, p=[0.5, 0.4, 0.1])
        ]
    if kind == "kink":
        return stats.uniform(), lambda x: (np.abs(4 * x - 2) - 1) * 3**0.5
    if kind == "heavy":
        law = (
            stats.lognorm(rng.uniform(0.4, 1)) if rng.random() < 0.5 else stats.t(rng.uniform(4, 8))
        )
        mean, unit = law.mean(), law.std()
        return law, lambda x: (x - mean) / unit
    p = Phi(-(edge := rng.uniform(0, 1.5) if kind == "step" else rng.uniform(2.3, 3.7)))
    return stats.norm(), lambda x: ((x > edge) - p) / math.sqrt(p * (1 - p))


def with_indices(rng, kind):
    """A product of factors 1 + c·h(x), the first two of this kind. Returns dist, g and indices."""
    d = rng.integers(2, 8)
    dist, factors = zip(
        *(_standardised(rng, kind if j < 2 else "smooth") for j in range(d)), strict=True
    )
    c = rng.uniform(0.05, 0.5, d) * 0.8 ** np.arange(d)
    whole = (1 + c**2).prod()

    def g(x):
        return math.prod(1 + c[j] * h(x[:, j]) for j, h in enumerate(factors))

    return list(dist), g, np.array([c**2, c**2 * whole / (1 + c**2)]) / (whole - 1)


KINDS = "smooth", "kink", "step", "heavy", "rare step"
