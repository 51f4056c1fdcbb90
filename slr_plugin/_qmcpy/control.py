"""Control variates: integrate g - Σ β_k·(c_k - E c_k), which has the mean of g."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import qmcpy
from qmcpy.util import DimensionError, ParameterError

from .._arrays import Floats
from .._lattice.points import LatticeBlocks
from .._lattice.vectors import GeneratingVector
from .errors import finite_array
from .measures import fixed_points, transform
from .private import has_stock_f, is_direct

# The share of the Fourier coefficients, from the largest down, that count as resolved.
_RESOLVED = 1 / 16


@dataclass(frozen=True)
class Controls:
    variates: list[Any]
    # Of shape (len(variates), *d_indv).
    means: Floats

    def share_samples_with(self, integrand: Any) -> bool:
        """Whether every g gets the same point t. If not, only the unit cube couples them."""
        if not self.variates:
            return True
        everyone = [integrand, *self.variates]
        if not all(has_stock_f(each) and is_direct(each.true_measure) for each in everyone):
            return False
        measures = [each.true_measure for each in everyone]
        own, *others = (transform(each)(fixed_points(each.d)) for each in measures)
        return all(type(each) is type(measures[0]) for each in measures) and all(
            np.array_equal(own, other) for other in others
        )


def read_controls(integrand: Any, variates: Any, means: Any) -> Controls:
    """From the options `control_variates` and `control_variate_means`."""
    is_listed = isinstance(variates, list | tuple)
    variates = list(variates) if is_listed else [] if variates is None else [variates]
    for k, each in enumerate(variates):
        if not isinstance(each, qmcpy.AbstractIntegrand):
            raise ParameterError(
                f"control_variates[{k}] is a {type(each).__name__}; pass qmcpy integrands."
            )
        if each.discrete_distrib is not integrand.discrete_distrib:
            raise ParameterError(
                f"control_variates[{k}] has a sampler of its own; build it on the same sampler "
                "object as the integrand."
            )
        if each.d_indv != integrand.d_indv:
            raise ParameterError(
                f"control_variates[{k}] has outputs of shape {each.d_indv}; give it the "
                f"integrand's, {integrand.d_indv}."
            )
    array = finite_array("control_variate_means", [] if means is None else means)
    shape = (len(variates), *integrand.d_indv)
    is_single = len(variates) == 1 and array.shape == integrand.d_indv
    if array.shape != shape and not is_single and (variates or array.size):
        raise DimensionError(
            f"control_variate_means has shape {array.shape} for {len(variates)} control_variates; "
            f"pass the mean of each, in an array of shape {shape}."
        )
    return Controls(variates, array.reshape(shape))


def pilot_points(vector: GeneratingVector, n: int, rng: np.random.Generator) -> Floats:
    """A shifted lattice in its linear order, under the tent map, as rows."""
    u = (LatticeBlocks(vector.z, n, n).block(0).T + rng.random(len(vector.z))) % 1
    return 1 - np.abs(2 * u - 1)


def fit_coefficients(values: Floats, controls: Floats) -> Floats:
    """β of shape (k, m), from g (n, m) and the k controls (k, n, m) at the pilot's points.

    A lattice rule errs by the high frequencies alone, so the β of least variance is the wrong one
    (Hickernell, Lemieux and Owen, 2005). As in qmcpy, this is a least-squares fit of the Fourier
    coefficients without the largest, which any rule resolves.
    """
    beta = np.zeros((len(controls), values.shape[1]))
    for output in range(values.shape[1]):
        columns = np.column_stack([values[:, output], controls[:, :, output].T])
        columns = np.where(np.isfinite(columns).all(axis=1, keepdims=True), columns, 0)
        # In units of their own sizes, so that rank and rounding mean the same for all.
        sizes = np.abs(columns).max(axis=0)
        sizes[sizes == 0] = 1
        spectra = np.fft.rfft(columns / sizes, axis=0, norm="forward")[1:]
        target, basis = spectra[:, 0], spectra[:, 1:]
        is_fine = _is_fine(basis).all(axis=1)
        # A constant or a single wave has only rounding left, and needs no coefficient.
        basis = basis * (np.abs(basis[is_fine]).max(axis=0, initial=0) > 1e-13)
        fitted = np.zeros(len(controls))
        for _ in range(2):
            keep = is_fine & _is_fine(target - basis @ fitted)
            a, b = (np.concatenate([each[keep].real, each[keep].imag]) for each in (basis, target))
            fitted = np.linalg.lstsq(a, b, rcond=1e-10)[0]
        beta[:, output] = fitted * sizes[0] / sizes[1:]
    return beta


def _is_fine(spectra: np.ndarray) -> np.ndarray:
    return np.abs(spectra) <= np.quantile(np.abs(spectra), 1 - _RESOLVED, axis=0)
