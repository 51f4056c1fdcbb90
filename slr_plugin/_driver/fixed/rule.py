"""A fixed rule is blocks of nodes and weights. Here are those of a lattice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._measures.cells import NormalCell, log_normal_density
from ..._rules.lattice.layouts import outline
from ..._rules.lattice.nodes import COSETS, Copies, Layout, Nodes, node_blocks
from ..._scaling import Box

# Coordinates in a block.
BLOCK = 2**17
# Beyond this logarithm a weight is applied in two halves, since g may make up for its size.
_LOG_RANGE = 690


@dataclass(frozen=True)
class Block:
    """The last axis of each array runs over the nodes."""

    x: Floats
    weight: Floats
    # Weights whose sum is known to be the rule's `mass`. As a rule they are the same.
    reference: Floats
    # A further factor of both, where they alone would leave the range of floats.
    boost: Floats | None = None
    # On a lattice: the standard coordinates, and the index modulo `COSETS`.
    y: Floats | None = None
    coset: np.ndarray | None = None
    # The weights in the last shell but one and in the last, with zeros elsewhere.
    shells: Floats | None = None

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, nodes: slice | np.ndarray) -> "Block":
        return replace(self, **{k: a[..., nodes] for k, a in vars(self).items() if a is not None})


@dataclass(frozen=True)
class FixedRule:
    method: str
    # The most nodes that it has.
    n: int
    # Yields them anew on each call, so that a large rule is never stored.
    blocks: Callable[[], Iterator[Block]]
    # Points whose extremes bound the nodes.
    outline: Callable[[], list[Floats]]
    # What the weights should sum to, if that is known, and whether they are scaled to do so.
    mass: float | None = None
    is_normalised: bool = True
    # The relative error of the density.
    mass_error: float = 0.0
    # A Gauss rule has no cosets, and is judged by one of lower order, if there is one.
    coarser: Callable[[], "FixedRule | None"] = lambda: None

    def tabulated(self) -> "FixedRule":
        """The same rule, which keeps its blocks."""
        blocks = list(self.blocks())
        return replace(self, blocks=lambda: iter(blocks))


def slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def lattice_rule(
    method: str, layouts: Sequence[Layout], n: int, shifts: Copies | None, has_shells: bool
) -> FixedRule:
    """n nodes on each layout."""

    def blocks() -> Iterator[Block]:
        # Freeing one large array stops glibc from handing each block's memory back to the system.
        np.empty(2**19)
        for layout in layouts:
            block, logs = None, None
            for nodes in node_blocks(layout, n, shifts, max(BLOCK // len(layout.z), 1024)):
                if block is not None and nodes.logs is logs and nodes.is_mirrored:
                    coset = None if block.coset is None else -block.coset & (COSETS - 1)
                    yield replace(block, x=nodes.x, y=nodes.y, coset=coset)  # the same weights
                elif nodes.x.shape[1]:
                    block, logs = _block(layout, nodes, n, has_shells), nodes.logs
                    yield block

    return FixedRule(method, n * len(layouts), blocks, lambda: list(map(outline, layouts)))


def _block(layout: Layout, nodes: Nodes, n: int, has_shells: bool) -> Block:
    logs, boost = nodes.log_weight, None
    if logs.min() < -_LOG_RANGE or logs.max() > _LOG_RANGE:
        boost = np.exp(logs / 2)
    reference = weight = (nodes.weight if boost is None else boost) / n
    if isinstance(layout.cell, NormalCell) and layout.cell.is_weighted:
        # Only the proposal's mass is known.
        normal = log_normal_density(nodes.y)
        reference = weight * np.exp(normal + layout.cell.log_mass - nodes.log_density)
    if not has_shells:
        return Block(nodes.x, weight, reference, boost)
    index = np.arange(len(logs), dtype=np.int32) if nodes.index is None else nodes.index
    coset = (-index if nodes.is_mirrored else index) & (COSETS - 1)
    depth = layout.scaling.depth(nodes.y) if isinstance(layout.scaling, Box) else nodes.depth
    if depth is None:  # the plain lattice leaves nothing out
        return Block(nodes.x, weight, reference, boost, None, coset)
    shells = weight * (depth > np.array(layout.shells[:2])[:, None])
    shells[0] -= shells[1]
    return Block(nodes.x, weight, reference, boost, nodes.y, coset, shells)
