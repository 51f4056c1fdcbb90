"""`ScaledBox`: the paper's box as a qmcpy true measure."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import qmcpy
from numpy.typing import ArrayLike
from qmcpy.util import DimensionError, ParameterError

from .._arrays import TINY, Floats
from .._decay import Decay, ExponentialDecay, PolynomialDecay
from .._driver.settings import Settings
from .._measures.univariate.families import NORMAL_DECAY
from .._rules.lattice.layouts import paper_box
from .errors import as_parameter_error, finite_array
from .private import attach_sampler
from .stored import Stored


class ScaledBox(Stored, qmcpy.AbstractTrueMeasure):
    """Uniform on the box that Nuyens and Suzuki choose for n points, standing in for all of R^d.

    Pass it as the sampler of an integrand or of `qmcpy.Lebesgue`. qmcpy's own criteria then
    integrate over the box alone, and **do not see the truncation error**: what lies outside is
    missing from both their solution and their bounds.

    Parameters
    ----------
    sampler : a qmcpy discrete distribution, best a lattice
    n : int
        The number of points that the box is sized for. Any number may then be drawn.
    smoothness : float, optional
        The order of convergence to aim at: 3, or the most that a polynomial decay supports.
    decay : ExponentialDecay, PolynomialDecay, or one for each variable
        How the whole integrand, density included, falls in ``(x - center) / scale``. By default,
        like a standard normal density.
    center, scale : float, or one for each variable

    Examples
    --------
    >>> import qmcpy
    >>> from slr_plugin import ExponentialDecay, ScaledBox, ScaledLattice
    >>> box = ScaledBox(ScaledLattice(2, seed=7), n=2**12, decay=ExponentialDecay(1, 2))
    >>> box.half_width.round(3)
    array([4.995, 4.995])
    >>> round(float(qmcpy.Keister(box)(2**12).mean()), 9)
    1.808186429
    """

    __module__ = "slr_plugin"

    def __init__(
        self,
        sampler: Any,
        n: int = 2**16,
        smoothness: float | None = None,
        decay: Decay | list[Decay] | None = None,
        center: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
    ) -> None:
        self.parameters = ["n", "smoothness", "decay", "center", "half_width"]
        self.domain = np.array([[0, 1]])
        # qmcpy samples a measure only through another of the same range.
        self.range = np.array([[-np.inf, np.inf]])
        attach_sampler(self, sampler)
        self._sampler = sampler
        self.center, self.scale = self._each("center", center), self._each("scale", scale)
        if (self.scale <= 0).any():
            raise ParameterError(f"scale={scale!r} is out of range; pass numbers > 0.")
        self.decay = NORMAL_DECAY if decay is None else decay
        if n is None:
            raise ParameterError("n=None gives no box; pass the number of points to size it for.")
        with as_parameter_error():
            settings = Settings(n=n, smoothness=smoothness, decay=self.decay)
            self.n, self.smoothness = int(n), settings.smoothness
            box = paper_box(settings.decays(self.d) or [], self.n, self.smoothness)
        self.half_width = self.scale * box.half_width
        if not abs(np.log(2 * self.half_width).sum()) < -math.log(TINY):
            raise ParameterError(
                f"The volume of this box in {self.d} dimensions is out of the range of floats. A "
                "uniform box suits up to about four dimensions; use CubScaledLattice without one."
            )
        super().__init__()
        self._seal()

    def _each(self, name: str, value: ArrayLike) -> Floats:
        if (array := finite_array(name, value)).shape not in ((), (1,), (self.d,)):
            raise DimensionError(
                f"{name}={value!r} does not fit; pass one finite number, or one for each of the "
                f"{self.d} variables."
            )
        return np.full(self.d, array)

    def _transform(self, x: Floats) -> Floats:
        return self.center + self.half_width * (2 * x - 1)

    def _weight(self, x: Floats) -> Floats:
        return np.full(x.shape[:-1], math.exp(-np.log(2 * self.half_width).sum()))

    def _spawn(self, sampler: Any, dimension: int) -> "ScaledBox":
        if dimension == self.d:
            return ScaledBox(sampler, self.n, self.smoothness, self.decay, self.center, self.scale)
        laws = [self.decay] if isinstance(self.decay, Decay) else self.decay
        if len(set(laws)) > 1 or np.ptp(self.center) or np.ptp(self.scale):
            raise DimensionError(
                f"A ScaledBox whose {self.d} variables differ cannot spawn one of dimension "
                f"{dimension}; give them all the same decay, center and scale."
            )
        return ScaledBox(sampler, self.n, self.smoothness, laws[0], self.center[0], self.scale[0])

    def _state(self) -> dict[str, Any]:
        law = self.decay
        return {
            "sampler": self._sampler,
            "options": {"n": self.n, "smoothness": self.smoothness},
            "decay": asdict(law) if isinstance(law, Decay) else list(map(asdict, law)),
            "center": self.center,
            "scale": self.scale,
            "half_width": self.half_width,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        law = state["decay"]
        decay = _law_from(law) if isinstance(law, dict) else list(map(_law_from, law))
        place = {"center": state["center"], "scale": state["scale"]}
        ScaledBox.__init__(self, state["sampler"], decay=decay, **state["options"], **place)
        self.half_width = state["half_width"]


def _law_from(state: dict[str, float]) -> Decay:
    return ExponentialDecay(**state) if "q" in state else PolynomialDecay(**state)
