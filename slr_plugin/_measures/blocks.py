"""Independent blocks of variables, side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .dependence import Dependence
from .discrete.atoms import Atoms
from .measure import NOTHING, Measure, discrete_marginal
from .univariate.families import NORMAL_DECAY


def constant(value: float) -> Measure:
    """A block that takes no coordinate."""

    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure:
        if lower[0] <= value <= upper[0]:
            return whole
        if conditional:
            raise ValueError(
                f"Cannot condition on lb={lower[0]}, ub={upper[0]}: they leave out the constant "
                f"{value}. Pass None as the bounds of a constant."
            )
        return replace(whole, marginals=[NOTHING])

    place = Dependence(lambda z: np.full((1, z.shape[1]), value), 1, NORMAL_DECAY, cut=cut)
    whole = Measure([], replace(place, is_normal=True))
    return whole


def side_by_side(blocks: Sequence[Measure]) -> Measure:
    """The product of some measures. g gets the variables of each in turn."""
    if len(blocks) == 1 and blocks[0].marginals:
        return blocks[0]
    whole = _joined(blocks)
    if all(block.make_steady is None for block in blocks):
        return whole
    return replace(whole, make_steady=lambda: _joined([block.steady for block in blocks]))


def _joined(blocks: Sequence[Measure]) -> Measure:
    marginals = [marginal for block in blocks for marginal in block.marginals]
    # Constants alone get a coordinate with one value, which they ignore.
    marginals = marginals or [discrete_marginal(Atoms.table(np.zeros(1), np.ones(1)))]
    joints = [block.dependence for block in blocks if block.dependence is not None]
    if not joints:
        return Measure(marginals)
    input_cuts = np.cumsum([block.dimension for block in blocks[:-1]], dtype=int)
    *output_cuts, count = np.cumsum([block.n_variables for block in blocks]).tolist()

    def transport(z: Floats) -> Floats:
        parts = zip(blocks, np.split(z, input_cuts), strict=True)
        return np.vstack([block.place(rows) for block, rows in parts])

    def weighted_transport(z: Floats) -> tuple[Floats, Floats]:
        parts = list(map(Measure.weighted_place, blocks, np.split(z, input_cuts)))
        return np.vstack([x for x, _ in parts]), np.sum([logs for _, logs in parts], axis=0)

    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure:
        sides = zip(blocks, np.split(lower, output_cuts), np.split(upper, output_cuts), strict=True)
        return side_by_side([block.bounded(a, b, conditional) for block, a, b in sides])

    weighted = [joint for joint in joints if joint.weighted_transport is not None]
    dependence = Dependence(
        transport,
        count,
        [law for block in blocks for law in block.decays],
        weighted_transport=weighted_transport if weighted else None,
        keeps_mass=all(joint.keeps_mass for joint in weighted),
        n_auxiliary=sum(joint.n_auxiliary for joint in joints),
        is_normal=all(joint.is_normal for joint in joints),
        cut=cut,
    )
    is_unnormalised = any(block.is_unnormalised for block in blocks)
    return Measure(marginals, dependence, is_unnormalised=is_unnormalised)
