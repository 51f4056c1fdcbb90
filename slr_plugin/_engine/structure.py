"""Find the few directions that g mostly depends on, so that only those need grading."""

import numpy as np

from .._arrays import Floats
from .._measures.cells import FramedCell
from .integrand import Integrand, weighted
from .pilot import Pilot

_STEP = 1e-6


def ridge_frame(pilot: Pilot, integrand: Integrand) -> FramedCell | None:
    """The frame whose first axis follows the gradient of g at the pilot's heaviest node."""
    top = int(pilot.log_share.argmax())
    base, values = pilot.y[:, top], pilot.values[top]
    x, _ = pilot.cell(base[:, None] + _STEP * np.eye(len(base)))
    alive = values != 0
    change = (integrand(x, probing=True) - values)[:, alive] / values[alive]
    columns = np.hstack([change.real, change.imag])
    lengths = np.linalg.norm(columns, axis=0)
    if not 1e-13 < lengths.max() < np.inf:
        return None
    mirror = columns[:, lengths.argmax()] / lengths.max()
    # This sign keeps the other axes, and so the order of principal components, nearly as they are.
    mirror[0] += 1 if mirror[0] >= 0 else -1
    return FramedCell(pilot.cell.inner, mirror / np.linalg.norm(mirror))


def rest_is_minor(
    pilot: Pilot,
    cell: FramedCell,
    y: Floats,
    kept: np.ndarray,
    integrand: Integrand,
    allowed: float | None,
) -> bool:
    """Whether g changes little when all coordinates but `kept` come from another node.

    `y` holds the pilot's nodes in the frame of `cell`. The change is measured against the size of
    g if `allowed` is given, and otherwise must only be small beside the variation of g.
    """
    heaviest = np.argsort(-pilot.log_share, kind="stable")
    spread_out = np.linspace(0, y.shape[1] - 1, 16).astype(int)
    # A few nodes reject most problems cheaply. A strict claim must then hold at all of them.
    rounds = [np.union1d(heaviest[:8], spread_out)]
    if allowed is not None:
        rounds.append(np.setdiff1d(heaviest, rounds[0]))
    _, magnitude = pilot.totals()
    for nodes in rounds:
        mixed = y[:, (nodes + y.shape[1] // 3) % y.shape[1]]
        mixed[kept] = y[kept][:, nodes]
        values, log_weight = pilot.values[nodes], pilot.log_weight[nodes]
        change = integrand(cell(mixed)[0], probing=True) - values
        if allowed is None:
            limit = 0.3 * np.abs(weighted(values - values.mean(axis=0), log_weight)).mean(axis=0)
        else:
            limit = allowed * magnitude
        if not (np.abs(weighted(change, log_weight)).mean(axis=0) <= limit).all():
            return False
    return True
