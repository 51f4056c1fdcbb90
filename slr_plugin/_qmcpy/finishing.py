"""Outputs that have met their tolerance keep their estimates, and g may stop computing them."""

import numpy as np

from .._arrays import Floats
from .bounds import Bounds


class Finishing:
    """The driver's goal. When some outputs look finished, it asks for those alone.

    The driver then stops as soon as it believes them, `close` sets them aside, and the run goes on
    with the others.
    """

    def __init__(self, bounds: Bounds, size: int) -> None:
        self._bounds = bounds
        # qmcpy's `compute_flags`, flattened.
        self.flags = np.ones(size, dtype=bool)
        self._asked = self.flags
        # The results of the outputs that were set aside.
        self.estimate, self._error = np.zeros(size), np.zeros(size)

    def __call__(self, estimate: Floats, error: Floats, magnitude: Floats) -> Floats:
        allowed = self._bounds(*self.merged(estimate, error), magnitude)
        return np.where(self._asked, allowed, np.inf)

    def merged(self, estimate: Floats, error: Floats) -> tuple[Floats, Floats]:
        """The driver's results, with those of the outputs that were set aside."""
        flags = self.flags
        return np.where(flags, estimate, self.estimate), np.where(flags, error, self._error)

    @property
    def asks_for_some(self) -> bool:
        return bool((self._asked != self.flags).any())

    def ask_for_finished(self, estimate: Floats, error: Floats) -> None:
        finished = self._bounds.finished(estimate, error)
        # An output that has been zero so far has shown nothing yet.
        ready = self.flags & finished & (error > 0)
        is_over = (finished | ~self.flags).all()
        self._asked = ready if ready.any() and not is_over else self.flags

    def ask_for_all(self) -> None:
        self._asked = self.flags

    def close(self, estimate: Floats, error: Floats) -> None:
        """Set aside the outputs that were asked for."""
        self.estimate, self._error = self.merged(estimate, error)
        self.flags = self._asked = self.flags & ~self._asked
