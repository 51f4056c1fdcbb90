"""The criterion's options, and those of qmcpy's own criteria that a script may still pass."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy.util import DimensionError, ParameterError, ParameterWarning
from scipy import special

from .._arrays import Floats
from .._checks import real_number
from .errors import as_parameter_error, finite_array

# The chance that the engine's own bounds allow for a miss.
ENGINE_ALPHA = 0.01

# The options that have no meaning here, under the reason.
_WITHOUT_EFFECT = {
    "takes its error from random shifts": "fudge check_cone errbd_type order",
    "chooses its own change of variables": "ptransform",
    "fits the coefficients once": "update_cv_coeffs",
    "integrates only the level that it is given": (
        "levels_min levels_max alpha0 beta0 gamma0 n_tols theta_init"
    ),
}
# Switched off, these ask for what happens anyway.
_SWITCHES = ("check_cone", "update_cv_coeffs")


def warn_of(options: dict[str, Any]) -> None:
    for name, value in options.items():
        reasons = [reason for reason, names in _WITHOUT_EFFECT.items() if name in names.split()]
        if not reasons:
            raise ParameterError(
                f"{name}={value!r} is no option of CubScaledLattice or of qmcpy's criteria; it "
                "takes abs_tol, rel_tol, n_init, n_limit, error_fun, control_variates, "
                "control_variate_means, alpha, inflate and rmse_tol."
            )
        if name not in _SWITCHES or value:
            warnings.warn(
                f"{name}={value!r} has no effect on CubScaledLattice, which {reasons[0]}; leave "
                "it out.",
                ParameterWarning,
                stacklevel=3,
            )


def widening(alpha: float, inflate: float) -> float:
    """The factor by which these options widen the engine's bounds."""
    with as_parameter_error():
        inflate = real_number("inflate", inflate, 1, inclusive=True)
        if real_number("alpha", alpha, 0) >= 1:
            raise ValueError(f"alpha={alpha!r} is out of range; pass a number between 0 and 1.")
    # A rule has 4 shifts or more, so its quantiles lie between Student's for 3 and the normal's.
    tails = np.array([alpha, ENGINE_ALPHA]) / 2
    ratios = [np.divide(*q) for q in (special.stdtrit(3, tails), special.ndtri(tails))]
    # The truncation error is not random, and its own margin is a factor of 2.
    return inflate * float(max(*ratios, 0.5))


def tolerance_of_rmse(rmse_tol: float, alpha: float) -> float:
    """The reverse of what qmcpy's multilevel criteria do with `abs_tol`."""
    with as_parameter_error():
        return -real_number("rmse_tol", rmse_tol, 0) * float(special.ndtri(alpha / 2))


def tolerance_array(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = finite_array(name, value, 0)
    try:
        return np.full(shape, array)
    except ValueError:
        raise DimensionError(
            f"{name} has shape {array.shape}; pass one number, or an array of the solution's "
            f"shape, {shape}."
        ) from None
