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
        # For the outputs that were set aside: their results, and the evaluations until then.
        self.estimate, self._error, self._n = np.zeros(size), np.zeros(size), np.zeros(size, int)

    def __call__(self, estimate: Floats, error: Floats, magnitude: Floats) -> Floats:
        allowed = self._bounds(*self.merged(estimate, error), magnitude)
        return np.where(self._asked, allowed, np.inf)

    def merged(self, estimate: Floats, error: Floats) -> tuple[Floats, Floats]:
        """The driver's results, with those of the outputs that were set aside."""
        flags = self.flags
        return np.where(flags, estimate, self.estimate), np.where(flags, error, self._error)

    def counts(self, n_total: int) -> np.ndarray:
        return np.where(self.flags, n_total, self._n)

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

    def close(self, estimate: Floats, error: Floats, n_total: int) -> None:
        """Set aside the outputs that were asked for."""
        self.estimate, self._error = self.merged(estimate, error)
        self._n = self.counts(n_total)
        self.flags = self._asked = self.flags & ~self._asked

    def reopen(
        self, flags: np.ndarray, estimate: Floats, error: Floats, n: np.ndarray, n_init: int
    ) -> bool:
        """Take over from a saved run. False if an output that it set aside needs more work."""
        if not (flags | (self._bounds.finished(estimate, error) & (n >= n_init))).all():
            return False
        self.flags = self._asked = flags
        self.estimate, self._error, self._n = estimate, error, n
        return True
