"""The nodes and weights of a scaled lattice, one block at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ..._lattice.points import LatticeBlocks
from ..._measures.cells import Cell, NormalCell
from ..._scaling import Box, Placed, Scaling

# Sums are kept apart by index modulo this. They are the rules on the coarser embedded lattices.
COSETS = 16
# Enough to change the number of nodes between two jumps, and too little to cost accuracy.
_MOST_DILATION = 0.04
# Gathering the nodes that count costs more than it saves unless they are under this share.
_WORTH_GATHERING = 0.7


@dataclass(frozen=True)
class Layout:
    """Where the nodes go, and which of them are worth a call of g."""

    cell: Cell
    scaling: Scaling
    z: NDArray[np.int64]
    # Two outer shells lie between these three depths. The last is the truncation radius.
    shells: tuple[float, float, float]
    # Nodes whose log density is below this are skipped as well.
    cutoff: float = -math.inf


@dataclass(frozen=True)
class Nodes:
    """The part of a block at which g is called. Unless it is all, `index` tells which."""

    x: Floats
    y: Floats
    log_density: Floats
    log_weight: Floats
    weight: Floats
    depth: Floats | None
    index: NDArray[np.intp] | None
    block_size: int
    # Whether these are the points -i of the lattice instead of i.
    is_mirrored: bool = False


@dataclass(frozen=True)
class Copies:
    """Copies of a lattice: each has a shift modulo 1, and may be dilated and reflected."""

    shifts: Floats  # (copies, d)
    dilations: Floats | None = None  # (copies,)
    signs: Floats | None = None  # (copies, d)

    def __len__(self) -> int:
        return len(self.shifts)


def varied(shifts: Floats, earlier: int = 0, is_reflected: bool = False) -> Copies:
    """Give each copy its own slight dilation, and its own reflection of the axes.

    Equal lattices can all agree on a wrong value, whatever their shifts. Between two jumps of g
    they hold one of two numbers of nodes, and along an oblique kink they alias the same frequency.
    """
    index = earlier + np.arange(len(shifts))
    dilations = 1 + _MOST_DILATION * (index * (math.sqrt(5) - 1) / 2 % 1)
    if not is_reflected:
        return Copies(shifts, dilations)
    # Rows of a Hadamard matrix.
    flips = np.bitwise_count(index[:, None] & np.arange(shifts.shape[1])) % 2
    return Copies(shifts, dilations, 1 - 2.0 * flips)


def node_blocks(
    layout: Layout,
    n: int,
    shifts: Copies | None,
    size: int,
    inside: float = -math.inf,
    first: int = 0,
) -> Iterator[Nodes]:
    """Blocks of up to `size` nodes from all copies, beyond the depth `inside`.

    If `first` is given, the first block has only that many lattice points.
    """
    copies = 1 if shifts is None else len(shifts)
    size = max(COSETS, 1 << (max(size // copies, 1).bit_length() - 1))
    lattice = LatticeBlocks(layout.z, n, size)
    symmetric = _symmetric_cell(layout, n) if shifts is None else None
    end = n if symmetric is None else n // 2
    for start in chain([0] * (first > 0), range(first, end, size)):
        count = first if start < first else min(size, end - start)
        y, log_jacobian, depth = _place(layout.scaling, lattice, start, count, shifts)
        nodes = _select(layout, (y, log_jacobian, depth), inside)
        yield nodes
        if symmetric is None:
            continue
        if start == 0:
            # Point 0 is its own mirror image, and so is point n/2, which takes the free place.
            y = np.hstack([_place(layout.scaling, lattice, end, 1, None)[0], -y[:, 1:]])
            yield replace(_select(layout, (y, log_jacobian, depth), inside), is_mirrored=True)
        elif len(nodes.weight):
            y = -nodes.y
            yield replace(nodes, x=symmetric.affine_points(y), y=y, is_mirrored=True)


def _symmetric_cell(layout: Layout, n: int) -> NormalCell | None:
    """The cell, if the points i and -i lie opposite each other and so can share one weight."""
    cell = layout.cell
    if isinstance(layout.scaling, Box) and isinstance(cell, NormalCell) and cell.is_affine:
        # A component that shares a factor with n puts further points on a face of the box.
        return cell if n % (2 * COSETS) == 0 and (np.gcd(layout.z, n) == 1).all() else None
    return None


def _place(
    scaling: Scaling, lattice: LatticeBlocks, start: int, count: int, shifts: Copies | None
) -> Placed:
    if shifts is None and isinstance(scaling, Box):
        # The paper's own rule is so cheap that going through the unit cube would show.
        y = lattice.centred(start, 2 * scaling.half_width[:, None])
        return y[:, :count], scaling.log_volume, None
    u = lattice.block(start)[:, :count]
    if shifts is None:
        return scaling.place(u)
    dilation = None if shifts.dilations is None else shifts.dilations.repeat(u.shape[1])
    u = u[:, None, :] + shifts.shifts.T[:, :, None]
    if shifts.signs is not None:
        u *= shifts.signs.T[:, :, None]
    u = u.reshape(len(u), -1)
    u -= np.floor(u)
    return scaling.place(u, dilation)


def _select(layout: Layout, placed: Placed, inside: float) -> Nodes:
    y, log_jacobian, depth = placed
    count = y.shape[1]
    index = None
    if depth is not None and (inside > -math.inf or not depth.max() <= layout.shells[2]):
        index = ((depth > inside) & (depth <= layout.shells[2])).nonzero()[0]
        y, depth = y.take(index, axis=1), depth[index]
        log_jacobian = log_jacobian[index] if isinstance(log_jacobian, np.ndarray) else log_jacobian
    if not y.shape[1]:
        return Nodes(y, y, y[0], y[0], y[0], depth, index, count)
    x, log_density = layout.cell(y)
    log_weight = log_density + log_jacobian
    lowest = log_density.min()
    if not lowest > layout.cutoff:
        counts = log_density > layout.cutoff
        if np.count_nonzero(counts) < _WORTH_GATHERING * len(counts) or not lowest > -math.inf:
            kept = counts.nonzero()[0]
            x, y = (x.take(kept, axis=1),) * 2 if x is y else (x.take(kept, 1), y.take(kept, 1))
            log_density, log_weight = log_density[kept], log_weight[kept]
            depth = None if depth is None else depth[kept]
            index = kept if index is None else index[kept]
    return Nodes(x, y, log_density, log_weight, np.exp(log_weight), depth, index, count)
