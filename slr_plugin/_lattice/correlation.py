"""Lattice averages of (product of kernels so far) × (kernel of one more component), by FFT.

The kernel is b(x) = B_2α(x) / B_2α(0), with B_2α the Bernoulli polynomial, and a component z of
share t multiplies the product by 1 - t + t·b(z·x). Thus every value lies in [-1, 1], however many
components there are. The averages are positive, but as small as n^(-2α), so in floating point
they often cancel to noise. They are then computed in fixed point, with as many digits as it takes.
"""

import functools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._arrays import Floats
from .orbits import multiplicity, orbits

# An average this far below its terms still has about five digits in double precision.
_RESOLVED = 1e-11


class KernelProduct:
    """The product over the components 5^c chosen so far, on the lattice of 2^levels points."""

    def __init__(self, levels: int, smoothness: int) -> None:
        # No average is below n^(-2α-1); five more bytes leave it ten digits.
        self._bytes = (2 * smoothness + 1) * levels // 8 + 6
        self._bits = 8 * self._bytes - 2
        self._fixed_kernel = [_kernel(o, levels, smoothness, self._bits) for o in orbits(levels)]
        self._fixed_product = [np.full(len(b), 1 << self._bits, object) for b in self._fixed_kernel]
        self._not_yet_in_fixed: list[tuple[int, float]] = []
        self._kernel = [b.astype(np.float64) / 2.0**self._bits for b in self._fixed_kernel]
        self._spectra = [fft.rfft(b) for b in self._kernel]
        self._product = [np.ones_like(b) for b in self._kernel]

    def multiply(self, exponent: int, share: float) -> None:
        """Take in the component 5^exponent."""
        for product, kernel in zip(self._product, self._kernel, strict=True):
            product *= 1 - share + share * np.roll(kernel, -exponent)
        self._not_yet_in_fixed.append((exponent, share))

    def averages(self) -> list[Floats]:
        """For each m, the average over 2^m points for each candidate 5^c, c < max(1, 2^(m-2))."""
        averages = list(self._float_averages())
        if averages[-1].min() > _RESOLVED * math.sqrt(np.mean(self._product[-1] ** 2)):
            return averages
        return list(self._fixed_averages())

    def _float_averages(self) -> Iterator[Floats]:
        total = np.zeros(1)
        for k, (product, spectrum) in enumerate(zip(self._product, self._spectra, strict=True)):
            sums = fft.irfft(fft.rfft(product).conj() * spectrum, len(product))
            total = np.tile(total, len(sums) // len(total)) + multiplicity(k) * sums
            yield total / 2**k

    def _fixed_averages(self) -> Iterator[Floats]:
        self._update_fixed_product()
        total = np.zeros((self._bytes, 1), dtype=np.int64)
        for k, product in enumerate(self._fixed_product):
            left = _digit_spectra(product, self._bytes).conj()
            right = _digit_spectra(self._fixed_kernel[k], self._bytes)
            total = np.tile(total, len(product) // total.shape[1])
            # Long multiplication, without the columns below the last digit. Sums of products of
            # bytes are small enough for rounding to make the FFT exact.
            for place in range(self._bytes):
                column = np.einsum("ij,ij->j", left[: place + 1], right[place::-1])
                sums = np.rint(fft.irfft(column, len(product))).astype(np.int64)
                total[place] += multiplicity(k) * sums
            yield _digits_to_float(total) / 2**k

    def _update_fixed_product(self) -> None:
        one = 1 << self._bits
        for exponent, share in self._not_yet_in_fixed:
            t = int(math.ldexp(share, self._bits))
            for k, kernel in enumerate(self._fixed_kernel):
                factor = one - t + (t * np.roll(kernel, -exponent) >> self._bits)
                self._fixed_product[k] = self._fixed_product[k] * factor >> self._bits
        self._not_yet_in_fixed.clear()


@functools.cache
def bernoulli_number(m: int) -> Fraction:
    if m == 0:
        return Fraction(1)
    return Fraction(-1, m + 1) * sum(math.comb(m + 1, k) * bernoulli_number(k) for k in range(m))


def _kernel(numerators: np.ndarray, levels: int, smoothness: int, bits: int) -> np.ndarray:
    """b(numerators / 2^levels)·2^bits as Python integers, by Horner's rule."""
    degree = 2 * smoothness
    x = numerators.astype(object)
    values = np.zeros_like(x)
    for k in range(degree + 1):
        coefficient = math.comb(degree, k) * bernoulli_number(k) / bernoulli_number(degree)
        values = (values * x >> levels) + round(coefficient * 2**bits)
    return values


def _digit_spectra(values: NDArray[np.object_], count: int) -> NDArray[np.complex128]:
    """One FFT for each base-256 digit of `values`, from the leading one, which has the sign."""
    raw = b"".join(value.to_bytes(count, "big", signed=True) for value in values)
    digits = np.frombuffer(raw, np.uint8).reshape(-1, count).T.astype(np.float64, order="C")
    digits[0, digits[0] >= 128] -= 256
    return fft.rfft(digits)


def _digits_to_float(columns: NDArray[np.int64]) -> Floats:
    """The value of the columns of a long multiplication. Carrying first avoids cancellation."""
    carry = np.zeros(columns.shape[1], dtype=np.int64)
    fraction = np.zeros(columns.shape[1])
    for column in columns[:0:-1]:
        carry += column
        fraction = (fraction + (carry & 255)) / 256
        carry >>= 8
    # In each factor a leading digit of 64 stands for 1.
    return (carry + columns[0] + fraction) / 64**2
