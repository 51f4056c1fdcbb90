"""One integral in one variable: a batch of one, with the care that only a single one gets.

It closes the ends at which g gives out, cuts the line at poles, and explains what it leaves out.
"""

import math
from functools import lru_cache
from typing import cast

import numpy as np

from ..._arrays import Floats, Indices, Values
from ..._evaluation.evaluator import NotFinite
from ..._measures.lebesgue import Lebesgue
from ..._measures.measure import Measure
from ..._measures.univariate.corners import roundest
from ..._measures.univariate.piece import Piece, pieces_of
from ..._survey.line_ends import OpenRay
from ..._survey.tails import Remainder
from ..rule import Estimate, Rule, Stuck, Task
from ..total import excess
from .adaptive import Adaptive
from .cutting import CutPoints
from .panels import weights
from .rays import FIRST_DEGREE, Rays
from .scan import NEGLIGIBLE

_MOST_PIECES = 256
_ONE_LINE = np.zeros(1, np.intp)
# Spreading nodes as `min_evals` asks takes up to so many times as many.
_WASTE = 1.7
# A tail may be given up after so many evaluations.
_PATIENCE = 2**14
# It is taken for endless if it is still rough so much further out than where it is resolved.
_ENDLESS = 8.0
# It is followed only if its trend promises to finish within this share of the budget.
_TAIL_SHARE = 1 / 16


class LineRule(Rule):
    method = "graded"

    def __init__(self, task: Task, measure: Measure | Lebesgue) -> None:
        self._task, self._place, pieces = task, measure.place, measure.line_pieces()
        self._ordinary = self._place(_rays_on(*pieces).ordinary[None])
        task.evaluator.mark_ordinary(self._ordinary)
        self._lay(pieces)
        self._close_noisy_ends()
        self._density_error = 0.0
        if isinstance(measure, Measure):
            self._density_error = measure.line_mass_error(self._mesh.rays.log_mass)
        # The evaluations so far and the error then, after each step.
        self._progress: list[tuple[int, float]] = []
        self._add_up()

    def _g(self, x: Floats, _: Indices) -> tuple[Values, None]:
        evaluator, points = self._task.evaluator, self._place(x.reshape(1, -1))
        if evaluator.vectorized is None:
            # g shows how it wants to be called on ordinary points, where an exception is real.
            points = np.concatenate([self._ordinary, points], axis=1)
        return evaluator.probe(points)[-x.size :].T.reshape(-1, *x.shape), None

    def _lay(self, pieces: list[Piece]) -> None:
        """Start on these pieces. If the evaluations run out, the rule stays as it was."""
        mesh = Adaptive(_rays_on(*pieces), self._g)
        scan, ends = mesh.scan, {}
        for ray in np.flatnonzero(scan.is_open).tolist():
            if scan.bad[ray] == 0:
                raise NotFinite(self._point(mesh.rays, ray, 0.0))
            bad = None if np.isnan(scan.bad[ray]) else float(scan.bad[ray])
            ends[ray] = self._open_ray(mesh, ray).close(float(scan.good[ray]), bad)
            mesh.end_ray(ray, ends[ray].distance, ends[ray].power)
        self._pieces, self._mesh, self._ends = pieces, mesh, ends
        self._owes_min_evals = self._task.min_evals > 0

    def _point(self, rays: Rays, ray: int, s: float) -> Floats:
        return self._place(rays.nodes(np.array([ray]), np.array([[s]])).x)[:, 0]

    def _open_ray(self, mesh: Adaptive, ray: int) -> OpenRay:
        rays = mesh.rays
        magnitude = mesh.totals.magnitude[:, 0] * np.exp(mesh.terms.log_scale[0])
        start = cast(Piece, rays.groups[ray // 2]), rays.origin[ray], int(rays.side[ray])
        return OpenRay(*start, self._place, self._task.evaluator, rays.highest[0], magnitude)

    def _close_noisy_ends(self) -> None:
        mesh = self._mesh
        for ray in mesh.doubtful_rays().tolist():
            if end := self._open_ray(mesh, ray).close_if_noisy(mesh.audited[ray]):
                mesh.end_ray(ray, end.distance, end.power)
                self._ends[ray] = end

    def _add_up(self) -> None:
        mesh, task = self._mesh, self._task
        unit, totals = np.exp(mesh.terms.log_scale[0]), mesh.totals
        value, magnitude = unit * totals.value[:, 0], unit * totals.magnitude[:, 0]
        remainder = Remainder(unit * mesh.beyond[:, 0])
        for end in self._ends.values():
            value, magnitude = value + end.value, magnitude + np.abs(end.value)
            remainder.add(end.remainder)
        if mesh.terms.has_failed[0]:
            remainder.add(self._failures(unit))
        is_short = self._owes_min_evals or task.evaluator.n_evals < task.min_evals
        self.estimate = Estimate(
            value,
            magnitude,
            unit * totals.error[:, 0],
            remainder=remainder,
            density_error=self._density_error,
            is_provisional=is_short or bool(mesh.owes_closer_look[0]),
        )

    def _failures(self, unit: Floats) -> Remainder:
        """Credit the nodes at which g failed with the largest term of their panel, or the mean."""
        mesh, found = self._mesh, Remainder()
        for _, panels in mesh.panels(mesh.table.degree > 0):
            is_lost = np.isnan(panels.values)
            size = np.fmax.reduce(np.abs(panels.values), axis=2, initial=0)
            size = np.where(size > 0, size, mesh.totals.magnitude)
            stakes = size * (is_lost @ weights(panels.degree)) * (panels.upper - panels.lower)
            worst = int(stakes.max(axis=0).argmax())
            s = panels.t[worst, is_lost[:, worst].any(axis=0).argmax()]
            point = self._point(mesh.rays, panels.row[worst], s)
            found.add(Remainder(unit * stakes.sum(axis=1), point=point, blames_g=True))
        return found

    def forecast(self, target: Floats) -> float:
        is_met = excess(self.estimate.reducible, target) <= 1
        owed = self._task.min_evals if self._owes_min_evals else 0
        return float(owed if is_met else owed + self._task.evaluator.n_evals)

    def improve(self, target: Floats) -> None:
        mesh, room = self._mesh, self._task.evaluator.room
        try:
            if self._owes_min_evals:
                mesh.spread_nodes(np.array([min(self._task.min_evals, room / _WASTE)]))
                self._owes_min_evals = False
            elif excess(self.estimate.reducible, target) > 1:
                self._refine(target)
            elif mesh.owes_closer_look[0]:
                mesh.take_closer_look(mesh.owes_closer_look, room)
            # Nothing is amiss, or nothing has been seen. The coarsest panels come first.
            elif not mesh.refine(np.full((1, 1), np.inf), room, 1 + 1 / mesh.table.degree):
                raise Stuck("unsuited")
            self._cut_at_poles()
            self._close_noisy_ends()
        finally:
            self._add_up()

    def _refine(self, target: Floats) -> None:
        mesh = self._mesh
        self._give_up_on_endless_waves(target)
        allowed = mesh.allowance(target[:, None] / np.exp(mesh.terms.log_scale))
        if not mesh.refine(allowed, self._task.evaluator.room):
            raise Stuck("unsuited")

    def _give_up_on_endless_waves(self, target: Floats) -> None:
        """In a tail like that of sin(x)²/x², the error falls only as a power of the evaluations."""
        evaluator = self._task.evaluator
        count, shortfall = evaluator.n_evals, excess(self.estimate.reducible, target)
        self._progress.append((count, shortfall))
        earlier = [step for step in self._progress if 8 * step[0] <= count]
        if count < _PATIENCE or not earlier or not math.isfinite(shortfall):
            return
        table, whole = self._mesh.table, self._mesh.totals.magnitude
        error, order = (table.error / target[:, None]).max(axis=0), table.lower.argsort()
        front = table.lower[order[error[order].cumsum().searchsorted(error.sum() / 100)]]
        is_wavy = (table.error > table.magnitude / 100) & (table.magnitude > NEGLIGIBLE * whole)
        if front < 1 or not (is_wavy & table.is_rough & (table.lower > front + _ENDLESS)).any():
            return
        rate = math.log(earlier[-1][1] / shortfall) / math.log(count / earlier[-1][0])
        horizon = min(count + evaluator.room, max(_TAIL_SHARE * evaluator.room, 16 * _PATIENCE))
        if math.log(shortfall) > max(rate, 0.5) * math.log(horizon / count):
            raise Stuck("waves")

    def _cut_at_poles(self) -> None:
        """Start again with the poles as ends, where the nodes crowd and a power is continued."""
        old, pieces = self._mesh, []
        if not old.breaks or len(self._pieces) >= _MOST_PIECES:
            return
        found = old.breaks.pop()
        rays, s = found.row[found.is_pole], found.centre[found.is_pole]
        for k, piece in enumerate(self._pieces):
            is_mine = rays >> 1 == k
            t = old.rays.t_of(rays[is_mine], s[is_mine, None])[:, 0]
            own = piece.density.within(piece.lower[0], piece.upper[0])
            poles = [self._pole_near(piece, each) for each in t]
            pieces += pieces_of((own,), poles) if poles else [piece]
        if len(pieces) == len(self._pieces):
            return
        self._lay(pieces)
        # A narrow peak that the old nodes found is kept as the end of a panel.
        mesh, table = self._mesh, self._mesh.table
        x = _summits(old)
        t = np.array([piece.chart.inverse(x) for piece in pieces]).repeat(2, axis=0)
        at = ((t - mesh.rays.origin[:, None]) * mesh.rays.side[:, None])[table.row]
        column, which = np.nonzero((table.lower[:, None] < at) & (at < table.upper[:, None]))
        mesh.has_break[:] = True
        mesh.cut_at(CutPoints(column, at[column, which]), FIRST_DEGREE)

    def _pole_near(self, piece: Piece, t: float) -> float:
        """The float at which |g| is largest, within the rounding of t."""
        near = t + 64 * (piece.chart.rounding(np.array(t)) + 1e-16) * np.array([-1, 1])
        lower, upper = piece.chart.point(near).tolist()
        # People put poles at round numbers, and g may well fail exactly there.
        guess = roundest(lower, upper)
        if guess == float(f"{guess:.8e}"):
            return guess
        while True:
            x = np.unique(np.linspace(lower, upper, 33))
            sizes = np.abs(self._g(x, _ONE_LINE)[0]).max(axis=0)
            top = int(np.where(np.isnan(sizes), np.inf, sizes).argmax())
            if len(x) < 33 or not np.isfinite(sizes[top]):
                return float(x[top])
            lower, upper = x[max(top - 1, 0)], x[min(top + 1, 32)]

    def outline(self) -> Floats:
        """The ends of the panels that count, for g or for the density."""
        rays, table = self._mesh.rays, self._mesh.table
        ends = rays.nodes(table.row, np.column_stack([table.lower, table.upper]))
        counts = (table.magnitude > NEGLIGIBLE * self._mesh.totals.magnitude).any(axis=0)
        counts |= rays.has_mass[table.row] & (
            ends.log_weight[:, 0] > rays.highest + math.log(NEGLIGIBLE)
        )
        return self._place(ends.x[counts | (table.lower == 0)].reshape(1, -1))


def _summits(mesh: Adaptive) -> Floats:
    """The x at which each panel has its largest term, if that is inside it."""
    found = [np.empty(0)]
    for _, panels in mesh.panels(mesh.table.degree > 1):
        sizes = np.nan_to_num(np.abs(panels.values) / mesh.totals.magnitude[..., None])
        node = sizes.max(axis=0).argmax(axis=1)
        x = mesh.rays.nodes(panels.row, panels.t[np.arange(len(node)), node, None]).x[:, 0]
        found.append(x[node % panels.degree > 0])
    return np.concatenate(found)


@lru_cache(maxsize=16)
def _rays_on(*pieces: Piece) -> Rays:
    """They depend only on the distribution, which is often integrated over again."""
    return Rays(pieces, _ONE_LINE, FIRST_DEGREE // 2 if pieces[0].density.costly else FIRST_DEGREE)
