"""Names for the array types and floating-point limits that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Values = NDArray[Any]  # real or complex
Indices = NDArray[np.intp]

EPS = float(np.finfo(np.float64).eps)
# Nodes stay between these magnitudes, clear of overflow and of denormal numbers.
TINY, HUGE = 1e-300, 1e300
LOG_SQRT_2PI = 0.9189385332046727


def column_sums(table: Values) -> Values:
    """NumPy is slow to add up the rows of a table that has only a few columns, and BLAS is not."""
    return table.sum(axis=0) if table.shape[1] == 1 else np.ones(len(table)) @ table
