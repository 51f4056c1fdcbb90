"""Outputs that have met their tolerance keep their estimates, and g may stop computing them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._driver.outcome import Outcome
from .._driver.refinement import Listener, Refinement
from .bounds import Bounds


class Finishing:
    """The driver's goal. When some outputs look finished, it asks for those alone.

    The driver then stops as soon as it believes them. They are set aside, and the run goes on with
    the others.
    """

    def __init__(self, bounds: Bounds, size: int) -> None:
        self._bounds = bounds
        # qmcpy's `compute_flags`, flattened, and those of them that the driver is to work on.
        self.flags = self._asked = np.ones(size, dtype=bool)
        # The results of the outputs that were set aside.
        self.estimate, self._error = np.zeros(size), np.zeros(size)

    def __call__(self, estimate: Floats, error: Floats, magnitude: Floats) -> Floats:
        allowed = self._bounds(*self._merged(estimate, error), magnitude)
        return np.where(self._asked, allowed, np.inf)

    def _merged(self, estimate: Floats, error: Floats) -> tuple[Floats, Floats]:
        flags = self.flags
        return np.where(flags, estimate, self.estimate), np.where(flags, error, self._error)

    def run(self, refinement: Refinement, may_skip: Callable[[], bool], show: Listener) -> Outcome:
        """Run the driver, and run it again whenever it has stopped for some outputs alone."""
        has_failed = False

        def on_step(estimate: Floats, error: Floats) -> None:
            estimate, error = self._merged(estimate, error)
            if may_skip() and not has_failed:
                finished = self._bounds.finished(estimate, error)
                # An output that has been zero so far has shown nothing yet.
                ready = self.flags & finished & (error > 0)
                is_over = (finished | ~self.flags).all()
                self._asked = ready if ready.any() and not is_over else self.flags
            show(estimate, error)

        while True:
            outcome = refinement.run(on_step)
            estimate, error = self._merged(outcome.estimate, outcome.error)
            if (self._asked == self.flags).all():
                return replace(outcome, estimate=estimate, error=error)
            if not (has_failed := outcome.status != "converged"):
                self.estimate, self._error, self.flags = estimate, error, self.flags & ~self._asked
            self._asked = self.flags
