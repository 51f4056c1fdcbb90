"""In one variable, look along a whole piece before any rule is laid."""

import numpy as np

from .._arrays import Floats, Values
from .._evaluation.calling import Inconsistent, ShapeError
from .._evaluation.evaluator import Evaluator, NotFinite, OutOfEvaluations
from .._measures.univariate.line_cell import LineCell
from .tails import Ray, Sampler

# Mass this far below the top, in logs, is lost to rounding anyway.
NEGLIGIBLE = 38.0
# g is called at first wherever it could count by growing exp(32) times, and then only on evidence.
PLAUSIBLE = 70.0
# No finite g can make up for a weight this small.
_HOPELESS = 1500.0
# This keeps nodes off the exact centre, where sin(x)/x and its like are NaN.
OFFSET = 1.1e-7
# The scan's step in y, and how far it reaches at first. A density's own peak is 8 steps wide.
DENSITY_STEP, _DENSITY_REACH = 0.125, 4.5
# Without a density to show the way, the scan must be fine enough to meet a distant peak.
# A half-line has half the room for one to hide in.
_LINE_STEP, VOLUME_STEP, VOLUME_REACH = 0.025, 1 / 32, 2.9
# How many steps a scan walks outwards at a time. A density's tail takes few, and g may overflow.
DENSITY_STRIDE, VOLUME_STRIDE = 4, 32
# A local maximum whose log has a larger second difference may be the foot of a narrow peak.
SPIKE = 20.0
# The pace of g is the rise of its log over the fall of the density's. It gains ground if that is
# more than rounding, and grows by this factor at each step; that of a power levels off.
_LEAST_PACE, _QUICKENING = 1e-4, 1.05


class Scan:
    """g at evenly spaced y, from the centre outwards for as long as it is finite."""

    def __init__(self, cell: LineCell, evaluator: Evaluator) -> None:
        self.cell, self.piece, self.evaluator = cell, cell.piece, evaluator
        self.is_guided = is_guided = cell.piece.has_mass
        self.step = DENSITY_STEP if is_guided else _LINE_STEP if cell.piece.is_line else VOLUME_STEP
        count = round((_DENSITY_REACH if is_guided else VOLUME_REACH) / self.step)
        y = OFFSET + self.step * np.arange(-count, count + 1)
        self.limits = {side: self.piece.y_of(self.piece.chart.last_t(side)) for side in (-1, 1)}
        t = self.piece.t_of(y)
        log_weight = self.piece.log_weight(y, t)
        keep = (y > self.limits[-1]) & (y < self.limits[1])
        if not keep.any():  # x cannot resolve the mass at all
            keep[int(np.abs(y - np.clip(0, self.limits[-1], self.limits[1])).argmin())] = True
        self.top = float(log_weight.max()) if is_guided else 0.0
        middle = int(np.where(keep, log_weight if is_guided else -np.abs(y), -np.inf).argmax())
        if is_guided:
            keep &= is_plausible(self.top - log_weight)
        kept = _run_around(keep, middle)
        x = cell.place(self.piece.chart.point(t[kept]))
        middle -= kept.start
        values = _first_probe(evaluator, x, middle)
        finite = np.asarray(np.isfinite(values).all(axis=1))
        if not finite[middle]:
            raise NotFinite(x[:, middle])
        sound = _run_around(finite, middle)
        self.y, self.log_weight, self.values = (
            y[kept][sound],
            log_weight[kept][sound],
            values[sound],
        )
        self._take_logs()

    def _take_logs(self) -> None:
        self.log_g = np.log(np.abs(self.values))
        self.log_f = self.log_g + self.log_weight[:, None]

    def is_settled(self, side: int) -> bool:
        """Whether g·density is negligible and still falling at the outermost node."""
        last, inner = (-1, -2) if side > 0 else (0, 1)
        if len(self.y) < 2:
            return False
        if self.log_weight[last] < self.top - _HOPELESS:
            return True
        log_f = self.log_f
        outer = log_f[last]
        if not ((outer < log_f.max(axis=0) - NEGLIGIBLE) & (outer <= log_f[inner])).all():
            return False
        if not self.is_guided or len(self.y) < 4:
            return True
        ends = slice(-4, None) if side > 0 else slice(3, None, -1)
        return not gains_ground(self.log_g[ends].T, self.log_weight[ends]).any()

    def extend(self, side: int) -> float | None:
        """Walk outwards until settled. Returns the first y that is of no use, if it meets one."""
        stride = DENSITY_STRIDE if self.is_guided else VOLUME_STRIDE
        while not self.is_settled(side):
            last = -1 if side > 0 else 0
            y = self.y[last] + side * self.step * np.arange(1, stride + 1)
            inside = y[side * y < side * self.limits[side]]
            ray = self.sampler(side)(side * (self.piece.t_of(inside) - self.piece.centre))
            usable = ray.usable(self.values[last] != 0)
            log_weight = ray.log_density + np.log(self.piece.spread * np.cosh(inside))
            new = inside[:usable], log_weight[:usable], ray.values[:usable]
            self.y, self.log_weight, self.values = (
                np.concatenate([old, more] if side > 0 else [more[::-1], old])
                for old, more in zip((self.y, self.log_weight, self.values), new, strict=True)
            )
            self._take_logs()
            if usable < len(y) and not self.is_settled(side):
                return float(y[usable])
        return None

    def sampler(self, side: int) -> Sampler:
        """Samples at distances in t from the centre."""

        def sample(distance: Floats) -> Ray:
            chart = self.piece.chart
            x = chart.point(self.piece.centre + side * distance)
            t = chart.inverse(x)  # g sees the rounded x, so measure from there
            nodes = self.cell.place(x)
            if not len(t):
                return Ray(t, t, self.values[:0], nodes)
            values = self.evaluator.probe(nodes)
            return Ray(side * (t - self.piece.centre), self.piece.log_density(t), values, nodes)

        return sample


def _first_probe(evaluator: Evaluator, x: Floats, middle: int) -> Values:
    """`probe` forgives an exception only once g has worked, so give it that chance."""
    try:
        return evaluator.probe(x)
    except (OutOfEvaluations, ShapeError, Inconsistent):
        raise
    except Exception as error:
        try:
            evaluator(x[:, max(middle - 2, 0) : middle + 3], probing=True)
        except Exception:
            raise error from error.__cause__
    return evaluator.probe(x)


def is_plausible(drop: Floats) -> np.ndarray:
    """Where to call g at first, given how far the log weights are below their top."""
    plausible = drop < PLAUSIBLE
    # One node more saves a second call of g where a tail is steep, unless it is very far out.
    plausible[..., 1:-1] |= plausible[..., 2:] | plausible[..., :-2]
    return plausible & (drop < 4 * PLAUSIBLE)


def gains_ground(log_g: Floats, log_weight: Floats) -> np.ndarray:
    """Whether g is catching up with the density, as exp does in the end with a lognormal.

    The last axis holds the four outermost nodes, on the way out.
    """
    pace = (log_g[..., 1:] - log_g[..., :-1]) / (log_weight[..., :-1] - log_weight[..., 1:])
    quickens = pace[..., 1:] > _QUICKENING * pace[..., :-1]
    return (pace[..., 0] > _LEAST_PACE) & quickens[..., 0] & quickens[..., 1]


def _run_around(flags: np.ndarray, middle: int) -> slice:
    """The longest run of true flags that holds `middle`."""
    gaps = (~flags).nonzero()[0]
    split = int(gaps.searchsorted(middle))
    later = gaps[split:][gaps[split:] > middle]
    return slice(
        int(gaps[split - 1]) + 1 if split else 0, int(later[0]) if len(later) else len(flags)
    )
