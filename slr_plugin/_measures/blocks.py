"""Independent blocks of variables, side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .discrete.atoms import Atoms
from .measure import Measure, discrete_marginal
from .univariate.families import NORMAL_DECAY


def constant(value: float) -> Measure:
    """A block that takes no coordinate."""

    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure | None:
        is_inside = lower[0] <= value <= upper[0]
        if conditional and not is_inside:
            raise ValueError(
                f"Cannot condition on lb={lower[0]}, ub={upper[0]}: they leave out the constant "
                f"{value}. Pass None as the bounds of a constant."
            )
        return whole if is_inside else None

    whole = Measure(
        [], lambda z: (np.full((1, z.shape[1]), value), 0.0), (1,), NORMAL_DECAY, cut=cut
    )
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
    if all(block.transport is None for block in blocks):
        return Measure(marginals)
    input_cuts = np.cumsum([block.dimension for block in blocks[:-1]], dtype=int)
    *output_cuts, count = np.cumsum([block.n_variables for block in blocks]).tolist()

    def transport(z: Floats) -> tuple[Floats, Floats | float]:
        parts = list(map(Measure.weighted_place, blocks, np.split(z, input_cuts)))
        return np.vstack([x for x, _ in parts]), sum(logs for _, logs in parts)

    def cut(lower: Floats, upper: Floats, conditional: bool) -> Measure:
        sides = zip(blocks, np.split(lower, output_cuts), np.split(upper, output_cuts), strict=True)
        return side_by_side([block.bounded(a, b, conditional) for block, a, b in sides])

    return Measure(
        # Constants alone get a coordinate with one value, which they ignore.
        marginals or [discrete_marginal(Atoms.table(np.zeros(1), np.ones(1)))],
        transport,
        (count,),
        [law for block in blocks for law in block.decays],
        is_weighted=any(block.is_weighted for block in blocks),
        keeps_mass=all(block.keeps_mass for block in blocks),
        is_unnormalised=any(block.is_unnormalised for block in blocks),
        is_nonlinear=any(block.is_nonlinear for block in blocks),
        n_auxiliary=sum(block.n_auxiliary for block in blocks),
        cut=cut,
    )
