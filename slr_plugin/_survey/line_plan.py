"""From the scan of a piece, choose the stretch that its rule covers."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Values
from .._evaluation.evaluator import Evaluator, weighted
from .._measures.univariate.line_cell import LineCell
from .line_ends import close
from .line_scan import NEGLIGIBLE, SPIKE, Scan
from .tails import Remainder

# A spike in the scan is looked at with so many times the scan's nodes, and the rule then has them.
_CLOSER, _MOST_SPIKES = 16, 8
# Where the integrand stops short, the rule goes on for this share of its length: a jump is
# recognised by the calm on both of its sides, some 32 nodes of the second rule's 365.
_MARGIN = 1 / 8
# The y up to which a rule searches plain volume that has shown nothing: 37 times the scale.
BLANK_REACH = 2.0


@dataclass
class LinePlan:
    cell: LineCell
    # The ends of the rule in y.
    lower: float
    upper: float
    # The widest spacing of nodes that cannot miss what the scan saw.
    spacing: float
    remainder: Remainder
    # The scan's own sum, if its nodes are as close as the rule's.
    scanned: Values | None = None


def plan_line(cell: LineCell, evaluator: Evaluator) -> LinePlan:
    scan = Scan(cell, evaluator)
    stops = {side: scan.extend(side) for side in (-1, 1)}
    log_f, piece = scan.log_f, cell.piece
    counts = (log_f > log_f.max(axis=0) - NEGLIGIBLE).any(axis=1)
    spacing, scanned = math.inf, None
    if scan.is_guided:
        counts |= scan.log_weight > scan.top - NEGLIGIBLE
    elif _flag_hidden_peaks(scan, counts):
        spacing = scan.step / _CLOSER
    elif piece.is_line:
        spacing = scan.step / 2
    else:
        spacing, scanned = scan.step, weighted(scan.values, scan.log_weight).sum(axis=0) * scan.step
    if not scan.is_guided:
        is_high = (log_f > log_f.max(axis=0) - NEGLIGIBLE / 2).any(axis=1)
        margin = round(_MARGIN * counts.sum())
        for k in np.flatnonzero((counts[1:] != counts[:-1]) & (is_high[1:] | is_high[:-1])):
            counts[max(k + 1 - margin, 0) : k + 1 + margin] = True
    if not counts.any():
        counts = np.abs(scan.y) < BLANK_REACH
    inside = counts.nonzero()[0] if counts.any() else [0, len(counts) - 1]
    first, last = max(inside[0] - 1, 0), min(inside[-1] + 1, len(counts) - 1)
    outside = np.exp(log_f[: first + 1]).sum(axis=0) * (stops[-1] is None or first > 0)
    outside += np.exp(log_f[last:]).sum(axis=0) * (stops[1] is None or last < len(counts) - 1)
    ends = {-1: float(scan.y[first]), 1: float(scan.y[last])}
    remainder, powers = Remainder(outside * scan.step), {}
    for side, stop in stops.items():
        if stop is not None and (first == 0 if side < 0 else last == len(counts) - 1):
            end = close(scan, side, stop)
            ends[side] = end.y
            remainder.add(end.remainder)
            if end.power is not None:
                powers[side], scanned = end.power, None
    cell = LineCell(piece, cell.transport, powers)
    return LinePlan(cell, ends[-1], ends[1], spacing, remainder, scanned)


def _flag_hidden_peaks(scan: Scan, counts: np.ndarray) -> bool:
    """Look closely at spikes in the scan, which may be the feet of narrow peaks."""
    log_f = scan.log_f
    inner, before, after = log_f[1:-1], log_f[:-2], log_f[2:]
    spikes = (inner > np.maximum(before, after)) & (2 * inner > before + after + SPIKE)
    found = False
    for index in 1 + np.flatnonzero(spikes.any(axis=1))[:_MOST_SPIKES]:
        y = scan.y[index] + scan.step * np.linspace(-1, 1, 2 * _CLOSER + 1)
        x, log_weight = scan.cell(y[None])
        near = np.log(np.abs(scan.evaluator.probe(x))) + log_weight[:, None]
        if (near > log_f.max(axis=0) - NEGLIGIBLE).any():
            counts[index] = found = True
    return found
