"""Several elements in one call of g: only sound if each row is read with its own arguments."""

import numpy as np

from .._arrays import Floats, Values
from .calling import agree
from .evaluator import Evaluator

# Of the values compared: far above the rounding of single precision.
_MIXED_UP = 1e-5
# Given to the evaluator as the size of a round, this keeps it from cutting blocks into small calls.
LARGE_ROUND = 2**20


class MixedRows(Exception):
    """g cannot take several elements at once, as when it reads `data[i[0]]`."""


def check_rows(evaluator: Evaluator, x: Floats, values: Values) -> None:
    """Run the largest value of each third of a batch again, in the other order."""
    if not evaluator.vectorized or len(values) < 3:
        return
    sizes = np.abs(values[: len(values) // 3 * 3, 0]).reshape(3, -1)
    rows = (sizes.argmax(axis=1) + np.arange(3) * sizes.shape[1])[::-1]
    rounding = _MIXED_UP * np.nan_to_num(np.abs(values[rows]), posinf=0)
    if not agree(evaluator(x[:, rows]), values[rows], rounding):
        raise MixedRows
