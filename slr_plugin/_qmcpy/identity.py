"""Tell whether saved data belongs to the problem at hand."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qmcpy.util import ParameterError

from .._arrays import Floats
from .control import Controls
from .evaluation import Evaluation
from .measures import fixed_points, transform
from .private import has_stock_f, has_weight, weight

# The points by which a resume recognises g. A steep g is called twice at each, a noisy one thrice.
WITNESSES = 16
_HALF = WITNESSES // 2
# Far above the differences between two machines' libraries, and those that the nudge makes.
_SAME = 1e-11
# A measure may run through a quantile function, which SciPy 1.15 and 1.17 give alike to 1e-10 only.
_SAME_MEASURE = 1e-8
_MAP, _WEIGHT = "a parameter of the true measure", "the weight of the true measure"
_NUDGE = 1 - 2.0**-46
# A noisy g may move by this many times the most that it does between two calls now.
_NOISE_MARGIN = 10
_CONTROLS, _NONE = "the list of control variates", "empty"


def refusal(difference: str) -> ParameterError:
    return ParameterError(
        f"resume holds a different problem: {difference}. Resume with the integrand that made the "
        "data, or leave resume out to start afresh."
    )


def describe(integrand: Any, controls: Controls) -> dict[str, Any]:
    """Plain facts about a problem, none of which costs an evaluation of g."""
    facts: dict[str, Any] = {
        "the integrand": type(integrand).__name__,
        "the dimension": int(integrand.d),
        "the shape of the outputs": str(tuple(map(int, integrand.d_indv))),
        "the shape of the solution": str(tuple(map(int, integrand.d_comb))),
        "the true measure": " of ".join(type(m).__name__ for m in _chain(integrand.true_measure)),
        _CONTROLS: ", ".join(type(each).__name__ for each in controls.variates) or _NONE,
        "control_variate_means": controls.means.ravel(),
    }
    for name in integrand.parameters:
        value = getattr(integrand, name)
        if isinstance(value, str):
            facts[f"the integrand's {name}"] = value
        elif isinstance(value, int | float | np.generic | np.ndarray):
            array = np.asarray(value)
            if array.dtype.kind in "biuf":
                facts[f"the integrand's {name}"] = array.astype(float)
    # An integrand with an f of its own need not use its measure; its witnesses cover all of f.
    if has_stock_f(integrand):
        facts |= _behaviour(integrand.true_measure)
    return facts


def _chain(true_measure: Any) -> Iterator[Any]:
    yield true_measure
    if true_measure.transform is not true_measure:
        yield from _chain(true_measure.transform)


def _behaviour(true_measure: Any) -> dict[str, Floats]:
    """What a measure does to a few fixed points shows its parameters, however it stores them."""
    t = transform(true_measure.transform)(fixed_points(true_measure.d)).astype(float)
    facts = {_MAP: t}
    if true_measure.transform is not true_measure and has_weight(true_measure):
        facts[_WEIGHT] = weight(true_measure, t).astype(float)
    return facts


def check_description(saved: dict[str, Any], current: dict[str, Any]) -> None:
    saved = {**saved, _CONTROLS: saved.get(_CONTROLS, _NONE)}  # format 1 had none
    # Another release of qmcpy may list more parameters or fewer.
    for name in (name for name in saved if name in current):
        old, new = saved[name], current[name]
        within = _SAME_MEASURE if name in (_MAP, _WEIGHT) else _SAME
        if np.shape(old) != np.shape(new):
            raise refusal(f"{name} has another shape")
        if not isinstance(old, np.ndarray) or not isinstance(new, np.ndarray):
            if old != new:
                raise refusal(f"{name} was {old} and is now {new}")
        elif old.size and not _agree(np.atleast_1d(old), np.atleast_1d(new), within).all():
            raise refusal(
                f"{name} was {old} and is now {new}" if not old.ndim else f"{name} differs"
            )


def _agree(old: Floats, new: Floats, within: float = _SAME) -> np.ndarray:
    """Entry by entry. A value near a zero is judged against the typical size of its column."""
    size = np.abs(old) + np.median(np.nan_to_num(np.abs(old), posinf=0), axis=0)
    is_close = np.isfinite(old) & (np.abs(new - old) <= within * size)
    return is_close | (new == old) | (np.isnan(new) & np.isnan(old))


class Witnesses:
    """Evaluates the integrand, and keeps a few of its values to recognise it by."""

    def __init__(self, evaluation: Evaluation, method: str) -> None:
        self._evaluate, self._method = evaluation, method
        self.state: dict[str, Any] = {"batch": 0, "hits": 0}

    def __call__(self, points: Floats, flags: np.ndarray) -> Floats:
        # The largest batch is a part of a rule, and so is spread over all that counts. But half
        # of the witnesses are where g is not zero, which only a smaller batch may have met.
        best = self.state.get("hits", _HALF), self.state["batch"]
        if best >= (_HALF, len(points)) or not flags.all():
            return self._evaluate(self._method, points, flags)
        values = self._evaluate(self._method, points.copy())
        finite = np.isfinite(values).all(axis=1)
        groups = np.flatnonzero(finite), np.flatnonzero(finite & values.any(axis=1))
        hits = min(len(groups[1]), _HALF)
        if finite.any() and (hits, len(points)) > best:
            places = np.arange(1, WITNESSES + 1).reshape(2, -1) * 0.618034 % 1
            pairs = zip(groups, places, strict=True)
            rows = np.unique([g[(p * len(g)).astype(int)] for g, p in pairs if len(g)])
            self.state = {"batch": len(points), "hits": hits, "method": self._method}
            self.state |= {"points": points[rows], "values": values[rows]}
        return values

    def recognise(self, saved: dict[str, Any]) -> None:
        """Refuse an integrand that differs next to the saved points."""
        if not saved["batch"]:
            return
        method, old = saved["method"], saved["values"]
        points = saved["points"] * _NUDGE
        values = self._evaluate(method, points.copy()).copy()
        # Where g is steep, only the very same point can tell.
        doubtful = ~_agree(old, values).all(axis=1)
        if doubtful.any():
            points[doubtful] = saved["points"][doubtful]
            values[doubtful] = self._evaluate(method, points[doubtful])
        differs = ~_agree(old, values)
        if differs.any():
            noise = np.abs(self._evaluate(method, points.copy()) - values).max(axis=0)
            differs &= ~(np.abs(values - old) <= _NOISE_MARGIN * noise)
        if differs.any():
            row, output = np.argwhere(differs)[0]
            raise refusal(
                f"at {np.array2string(points[row], threshold=8)} the integrand was "
                f"{old[row, output]:.16g} and is now {values[row, output]:.16g}"
            )
        self.state = saved | {"points": points, "values": values}
