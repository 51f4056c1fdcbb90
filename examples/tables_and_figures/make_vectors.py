"""Make the table of built-in generating vectors, in about eight minutes on one core.

    python examples/tables_and_figures/make_vectors.py slr_plugin/_lattice/table.txt

Dimensions 2 to 10 get a vector each, from a beam search over the bits of all components at once.
Larger ones share a long component-by-component vector. See docs/generating-vectors.md.

The beam search scores a vector by its mean squared error over random shifts, for model integrands
as the lattice sees them: products of analytic factors or of factors of finite smoothness, times a
normal density, under the graded map. For d <= 3 it adds kinked factors and a Gaussian on the box.
The loss at each n is the number of doublings that the vector lags behind the best candidate, plus
a square term against any one bad n.

The bits beyond the search, up to 2^30 points, are chosen for the two-dimensional projections
alone. After component 256 they are pseudo-random. No random state is drawn on, but another FFT or
BLAS library may round a near tie the other way.
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from slr_plugin._lattice.construction import construct_generating_vector
from slr_plugin._lattice.orbits import multiplicity, orbits
from slr_plugin._lattice.points import MAX_POINTS
from slr_plugin._lattice.vectors import MAX_DIMENSION

# For each dimension, a gentle and a strong grading s of the map y = s·ndtri(u).
GRADINGS = {
    2: (2.5, 4.0),
    3: (2.5, 3.5),
    4: (2.0, 2.6),
    5: (1.6, 2.1),
    6: (1.5, 1.9),
    7: (1.3, 1.6),
    8: (1.2, 1.45),
    9: (1.1, 1.3),
    10: (1.1, 1.3),
}
SEARCH_LEVELS = 24
SEARCH_EFFORT = 2**26
LONG_LEVELS = 20
# Squared errors below this are mostly rounding.
RESOLVED = 1e-13


@dataclass(frozen=True)
class Spectrum:
    """A model of abs(Fourier coefficient)² along one coordinate, equal to 1 at frequency 0."""

    power: Callable[[np.ndarray], np.ndarray]
    order: float  # coefficients fall like h^-order
    stretch: float = 1.0

    def kernel(self, points: list[np.ndarray]) -> list[np.ndarray]:
        """Σ power(h)·e^(2πihx) at the points of each orbit."""
        n = 2 ** (len(points) - 1)
        values = fft.irfft(self.power(np.arange(n // 2 + 1) / self.stretch), norm="forward")
        return [values[orbit] for orbit in points]

    def gain(self, error: float, d: int) -> float:
        """Roughly how far log(squared error) falls when n doubles. A Gaussian falls fastest."""
        return math.log(2) * min(2 * self.order, 1 + 2 / d * max(0, -math.log(error)))

    def for_next_level(self, error: float, d: int) -> "Spectrum":
        """Keep errors above rounding by stretching the model to twice as many frequencies."""
        fall = min(2 * self.order * math.log(2), -math.log(error) * (4 ** (1 / d) - 1))
        if error * math.exp(-fall) > RESOLVED:
            return self
        return replace(self, stretch=self.stretch * 2 ** (1 / d))


def graded_spectrum(grading: float, factors: list[Callable]) -> Spectrum:
    """The mean spectrum of factor(y)·normal density·Jacobian, continued by a power law."""
    n, known = 2**14, 32
    t = special.ndtri((np.arange(n) + 0.5) / n)
    # Averaging over nearby gradings fills in the chance zeros of any one spectrum.
    gradings = grading * np.array([0.95, 1, 1.05])
    values = [g(s * t) * np.exp((1 - s * s) / 2 * t * t) for s in gradings for g in factors]
    head = np.mean([np.abs(fft.rfft(f)[: known + 1] / f.sum()) ** 2 for f in values], axis=0)
    order = math.log2(head[known // 2] / head[known]) / 2

    def power(h: np.ndarray) -> np.ndarray:
        logs = np.interp(h, np.arange(known + 1), np.log(head))
        return np.exp(logs - 2 * order * np.log(np.maximum(h / known, 1)))

    return Spectrum(power, order)


def models(d: int) -> list[Spectrum]:
    def rough(p: float) -> list[Callable]:
        return [
            lambda y, c=c, m=m: 1 + c * np.abs(y - m) ** p for c in (0.2, 0.8) for m in (0, 0.4, 1)
        ]

    analytic = [
        lambda y: np.exp(0.2 * y),
        lambda y: np.exp(0.5 * y),
        lambda y: np.cos(0.4 * y),
        lambda y: 1 + 0.3 * y * y,
    ]
    kinked = [lambda y, m=m: 1 + np.maximum(y - m, 0) for m in (-0.5, 0, 0.7)]
    gentle, strong = GRADINGS[d]
    spectra = [
        graded_spectrum(gentle, analytic),
        graded_spectrum(strong, analytic),
        graded_spectrum(strong, rough(2.5)),
        graded_spectrum(gentle, rough(1.5)),
    ]
    if d <= 3:
        box = Spectrum(lambda h: np.exp(-np.minimum((h / 1.6) ** 2, 200)), math.inf)
        spectra += [box, graded_spectrum((gentle + strong) / 2, kinked)]
    return spectra


def all_products(first: np.ndarray, pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Row r is `first` times, for each j, the member of pair j that bit j of r selects."""
    out = np.empty((2 ** len(pairs), *first.shape))
    out[0] = first
    for j, (kept, flipped) in enumerate(pairs):
        np.multiply(out[: 2**j], flipped, out=out[2**j : 2 ** (j + 1)])
        out[: 2**j] *= kept
    return out


def child_errors(beam: np.ndarray, kernel: list[np.ndarray]) -> np.ndarray:
    """Mean squared errors over shifts, for each vector 5^beam[i] and each choice of next bits.

    A new bit moves only the points of the last orbit, by half a turn. Splitting the coordinates
    in two makes the sums for all 2^(d-1) choices one matrix product.
    """
    (size, d), level = beam.shape, len(kernel) - 1
    sums = np.zeros((size, 2 ** (d - 1)))
    for k, values in enumerate(kernel):
        length = len(values)
        step = min(length, 2048)  # work in pieces that fit the cache
        count = max(1, (2**16 >> (d // 2 if k == level else 1)) // step)
        windows = sliding_window_view(np.concatenate([values, values[:step]]), step)
        for top, piece in np.ndindex(math.ceil(size / count), length // step):
            rows = slice(top * count, (top + 1) * count)
            starts = beam[rows].T + piece * step
            kept = windows[starts % length]
            if k < level:
                sums[rows] += multiplicity(k) * kept.prod(axis=0).sum(axis=1)[:, None]
                continue
            pairs = list(zip(kept[1:], windows[(starts[1:] + length // 2) % length], strict=True))
            low = all_products(kept[0], pairs[: d // 2]).transpose(1, 2, 0)
            high = all_products(np.ones_like(kept[0]), pairs[d // 2 :]).transpose(1, 0, 2)
            sums[rows] += multiplicity(k) * (high @ low).reshape(len(low), -1)
    return np.maximum(sums / 2**level - 1, RESOLVED / 30)


def distinct(exponents: np.ndarray, length: int) -> np.ndarray:
    """The first row of each set that gives one lattice up to the order of its coordinates."""
    ordered = np.sort(exponents, axis=1)
    gaps = np.diff(ordered, axis=1, append=ordered[:, :1] + length).astype(np.uint64)
    salt = np.random.PCG64(0).random_raw(gaps.shape[1])
    hashes = np.min([gaps @ np.roll(salt, j) for j in range(len(salt))], axis=0)
    return np.sort(np.unique(hashes, return_index=True)[1])


def beam_search(d: int, levels: int, effort: int) -> list[int]:
    """The vector with the least total loss over n = 2^3..2^levels that the beam finds."""
    spectra = models(d)
    flips = (2 * np.arange(2 ** (d - 1))[:, None] >> np.arange(d)) & 1
    beam, score = np.zeros((1, d), dtype=np.int64), np.zeros(1)
    for level in range(3, levels + 1):
        points, length = orbits(level), 2 ** (level - 2)
        loss = np.zeros((len(beam), len(flips)))
        for i, spectrum in enumerate(spectra):
            errors = child_errors(beam, spectrum.kernel(points))
            best = errors.min()
            # Doublings of n lost against the best candidate; the square punishes one bad level.
            lost = np.log(errors / best) / spectrum.gain(best, d)
            loss += lost + 2 * lost**2
            spectra[i] = spectrum.for_next_level(best, d)
        importance = 0.1 if level < 5 else 0.4 if level < 7 else 1 if level <= 18 else 0.6
        total = (score[:, None] + importance * loss).ravel()
        width = max(4, min(effort // 2 ** (d // 2) // length, 2**15, 2**21 >> d))
        order = np.argsort(total, kind="stable")[: 16 * width]
        children = beam[order // len(flips)] + flips[order % len(flips)] * (length // 2)
        kept = distinct(children, length)[:width]
        beam, score = children[kept], total[order[kept]]
    return [pow(5, int(c), 2**levels) for c in beam[0]]


def pair_errors(a: np.ndarray, n: int) -> np.ndarray:
    """Σ 1 / (h1·h2)² over the dual vectors of (1, a) that Euclid's algorithm passes through.

    These include the vector of least product, which rules the error in two dimensions.
    """
    total = np.zeros(a.shape)
    r0, r1, q0, q1 = np.full_like(a, n), a % n, np.zeros_like(a), np.ones_like(a)
    while (live := r1 > 0).any():
        total[live] += (r1 * q1)[live] ** -2.0
        quotient, rest = np.divmod(r0, np.maximum(r1, 1))
        r0, r1, q0, q1 = r1, rest, q1, quotient * q1 + q0
    return total


def with_high_bits(z: list[int], levels: int, searched: int = 256) -> list[int]:
    """Extend a vector from 2^levels points to the most that a lattice may have.

    Each of the first `searched` components takes, of 64 choices, the bits that are best for its
    projections with each earlier one. Later components take pseudo-random bits.
    """
    bits = np.random.PCG64(0).random_raw(len(z)) % (MAX_POINTS >> levels)
    sizes = [2**m for m in range(levels + 1, MAX_POINTS.bit_length())]
    out = [1]
    for j in range(1, len(z)):
        choices = (z[j] + (int(bits[j]) + np.arange(64)) * 2**levels) % MAX_POINTS
        best = 0
        if j < searched:
            ratios = choices[:, None] * np.array([pow(c, -1, MAX_POINTS) for c in out])
            best = np.argmin(sum(np.log(pair_errors(ratios, n).sum(axis=1)) for n in sizes))
        out.append(int(choices[best]))
    return out


def short_vector(d: int) -> list[int]:
    return with_high_bits(beam_search(d, SEARCH_LEVELS, SEARCH_EFFORT), SEARCH_LEVELS)


def long_vector(d: int) -> list[int]:
    # Small weights put pairs of coordinates first, and slow decay serves equal importance too.
    weights = 1 / (80 + 2 * np.arange(1, d + 1))
    z = construct_generating_vector(d, 2**LONG_LEVELS, weights=weights)
    return with_high_bits(z.tolist(), LONG_LEVELS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path, help="the file to write")
    output = parser.parse_args().output
    rows = []
    for d in [*GRADINGS, MAX_DIMENSION]:
        rows.append(short_vector(d) if d in GRADINGS else long_vector(d))
        print(f"d={d}: {rows[-1][:10]}", flush=True)
    lines = [
        "# Made by make_vectors.py. Dimension d uses the first row that is long enough.",
        *(" ".join(map(str, row)) for row in rows),
    ]
    output.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


if __name__ == "__main__":
    main()
