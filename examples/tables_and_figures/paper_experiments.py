"""The experiments of Section 5 of Nuyens and Suzuki, and one with heavy tails: numbers only.

`reproduce_paper.py` runs them, prints their orders and draws them. The rules are:

- lattice: `slr.integrate` with ``method="box"``, a fixed n and the paper's vector, unshifted.
- Sobol': qmcpy's `DigitalNetB2`, interlaced α times, not randomised, scaled to the same box.
- tensor GH: Gauss-Hermite rules of 2^m + 1 nodes in each coordinate.
- sparse GH: Smolyak's combination of the rules of 1, 3, 5, 9, ... nodes; n counts distinct nodes.

Truncation is the integral outside the box. Cubature is the rule's error on the box, so it includes
the projection part of the paper's analysis.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import qmcpy
from numpy.typing import NDArray
from scipy import integrate, special, stats

import slr_plugin as slr
from slr_plugin import theory

Floats = NDArray[np.float64]

# Relative errors below this are rounding, and say nothing about an order.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Curve:
    """Relative errors against the number of nodes."""

    n: Floats
    error: Floats

    def fitted(self, start: int) -> NDArray[np.bool_]:
        return (self.n >= start) & (self.error > ROUNDING)

    def order(self, start: int) -> float:
        """The least-squares r in error = C·n^-r from n = `start` on; nan without three points."""
        keep = self.fitted(start)
        if keep.sum() < 3:
            return math.nan
        return float(-np.polyfit(np.log(self.n[keep]), np.log(self.error[keep]), 1)[0])


@dataclass(frozen=True)
class Product:
    """A product of `factors`, whose integrals over the line are `integrals`."""

    factors: Sequence[Callable[[Floats], Floats]]
    integrals: Sequence[float]
    decay: slr.ExponentialDecay
    smoothness: int

    def __call__(self, x: Floats) -> Floats:
        return np.prod([factor(x[:, j]) for j, factor in enumerate(self.factors)], axis=0)

    def truncation(self, a: float) -> float:
        """The signed relative error of cutting off at ±a, from the tails so nothing cancels."""
        error = 0.0
        for factor, whole in zip(self.factors, self.integrals, strict=True):
            # Both densities fall by e^-80 over this reach.
            reach = (80 / self.decay.beta) ** (1 / self.decay.q)
            tails = sum(
                integrate.quad(factor, *ends, epsabs=0, epsrel=1e-11, limit=400)[0]
                for ends in [(-a - reach, -a), (a, a + reach)]
            )
            error -= (1 + error) * tails / whole
        return error


def f1(dimension: int, sigma: float) -> Product:
    """The integrand of Section 5.1, against a logistic density."""
    centres, s = {2: ((3, -3), 2), 3: ((1, -1, 0), 1)}[dimension]

    def factor(mu: float, x: Floats) -> Floats:
        rough = np.sign(x - mu) * abs(x - mu) ** sigma / math.gamma(sigma + 1)
        density = 1 / (4 * s * np.cosh((x - mu) / (2 * s)) ** 2)
        return (1 + 4 * x + 10 * np.cos(x) ** 2 + rough) * density

    wave = 10 * math.pi * s / math.sinh(2 * math.pi * s)
    return Product(
        [functools.partial(factor, mu) for mu in centres],
        [6 + 4 * mu + wave * math.cos(2 * mu) for mu in centres],
        slr.ExponentialDecay(1 / s, 1),
        math.floor(sigma + 0.5),
    )


def f2(dimension: int, sigma: float) -> Product:
    """The integrand of Section 5.2, against a normal density."""

    def factor(x: Floats) -> Floats:
        return (1 + abs(x) ** sigma) * np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)

    return Product(
        [factor] * dimension,
        [1 + absolute_moment(sigma)] * dimension,
        slr.ExponentialDecay(0.5, 2),
        math.floor(sigma + 0.5),
    )


def absolute_moment(sigma: float) -> float:
    return 2 ** (sigma / 2) * math.gamma((sigma + 1) / 2) / math.sqrt(math.pi)


def scaled_rules(f: Product, sizes: Sequence[int]) -> dict[str, Curve]:
    """Algorithm 1 and interlaced Sobol' points on the same boxes: errors and their parts."""
    d, exact = len(f.factors), math.prod(f.integrals)
    options = {
        "decay": f.decay,
        "smoothness": f.smoothness,
        "method": "box",
        "generating_vector": slr.PAPER_VECTOR,
        "vectorized": True,
    }
    # The default matrices ship with qmcpy. It would look any other name up on the network.
    net = qmcpy.DigitalNetB2(d, randomize="FALSE", alpha=f.smoothness)(max(sizes), warn=False)
    rows = []
    for n in sizes:
        a = f.decay.half_width(n, f.smoothness, d)
        blocks = np.array_split(net[:n], math.ceil(n / 2**14))
        sobol = (2 * a) ** d / n * math.fsum(f(a * (2 * u - 1)).sum() for u in blocks)
        lattice = slr.integrate(f, d, n=n, **options)
        rows.append((lattice / exact - 1, sobol / exact - 1, f.truncation(a)))
    lattice, sobol, truncation = np.transpose(rows)
    errors = {
        "lattice": lattice,
        "Sobol'": sobol,
        "truncation": truncation,
        "lattice cubature": lattice - truncation,
        "Sobol' cubature": sobol - truncation,
    }
    return {name: Curve(np.array(sizes), abs(error)) for name, error in errors.items()}


def gauss_hermite_rules(d: int, sigma: float, sizes: Sequence[int]) -> dict[str, Curve]:
    """Tensor and sparse Gauss-Hermite rules for f2, as many as fall within the range of `sizes`."""
    exact = (1 + absolute_moment(sigma)) ** d
    curves = {}
    for name, rule in [("tensor GH", tensor_rule), ("sparse GH", sparse_rule)]:
        rules = (rule(d, sigma, level) for level in itertools.count(1))
        n, value = np.transpose(list(itertools.takewhile(lambda r: r[0] <= max(sizes), rules)))
        curves[name] = Curve(n[n >= min(sizes)], abs(value / exact - 1)[n >= min(sizes)])
    return curves


def tensor_rule(d: int, sigma: float, level: int) -> tuple[int, float]:
    """The number of nodes and the value. f2 is a product, so no grid has to be built."""
    return (2**level + 1) ** d, _hermite_value(sigma, level) ** d


def sparse_rule(d: int, sigma: float, level: int) -> tuple[int, float]:
    """The number of distinct nodes and the value of Smolyak's rule."""
    steps = np.diff([_hermite_value(sigma, k) for k in range(level + 1)], prepend=0)
    indices = [k for k in np.ndindex((level + 1,) * d) if sum(k) <= level]
    # Levels share only the origin, so index k brings 2^sum(k) nodes. Grids more than d - 1 below
    # the top cancel, but their nodes remain if some coordinate is 0.
    nodes = sum(2 ** sum(k) for k in indices if sum(k) > level - d or 0 in k)
    return nodes, math.fsum(steps[list(k)].prod() for k in indices)


@functools.cache
def _hermite_rule(level: int) -> tuple[Floats, Floats]:
    return special.roots_hermitenorm(2**level + 1 if level else 1)


def _hermite_value(sigma: float, level: int) -> float:
    x, w = _hermite_rule(level)
    return float(w @ (1 + abs(x) ** sigma) / w.sum())


@dataclass(frozen=True)
class HeavyTailed:
    """E[g(X)] for two independent Student t variables with 5 degrees of freedom."""

    g: Callable[[Floats], Floats]
    exact: float
    decay: slr.PolynomialDecay
    smoothnesses: tuple[int, ...]

    def curves(self, sizes: Sequence[int]) -> dict[str, Curve]:
        """The polynomial box at each smoothness, then what `expect` does unprompted."""
        settings = {
            f"box, α={alpha}": {"method": "box", "decay": self.decay, "smoothness": alpha}
            for alpha in self.smoothnesses
        }
        curves = {}
        for name, options in (settings | {"default": {}}).items():
            values = [slr.expect([stats.t(5)] * 2, self.g, n=n, **options) for n in sizes]
            curves[name] = Curve(np.array(sizes), abs(np.array(values) / self.exact - 1))
        return curves

    def predicted_orders(self) -> list[float]:
        return [theory.predicted_order(self.decay, 2, smoothness=a) for a in self.smoothnesses]


# The density falls like |x|^-6, and growth of g comes off that. Theorem 1 allows no higher α.
HEAVY_TAILED = {
    "(1 + x²)(1 + y²)": HeavyTailed(
        lambda x: np.prod(1 + x**2, axis=-1), 64 / 9, slr.PolynomialDecay(4), (1, 2)
    ),
    "cos(x) cos(y)": HeavyTailed(
        lambda x: np.prod(np.cos(x), axis=-1),
        ((8 / 3 + math.sqrt(5)) * math.exp(-math.sqrt(5))) ** 2,
        slr.PolynomialDecay(6),
        (1, 2, 3),
    ),
}
