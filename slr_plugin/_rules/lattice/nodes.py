"""The nodes and weights of a scaled lattice, one block at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._arrays import Floats
from ..._lattice.points import LatticeBlocks
from ..._measures.cells import Cell, NormalCell
from ..._measures.univariate.families import standard_normal
from ..._measures.univariate.quantiles import quantile
from ..._scaling import Box, Graded, Scaling

# Sums are kept apart by index modulo this. They are the rules on the coarser embedded lattices.
COSETS = 16
# Enough to change the number of nodes between two jumps, and too little to cost accuracy.
_MOST_DILATION = 0.04
# Gathering the nodes that count costs more than it saves unless they are under this share.
_WORTH_GATHERING = 0.7
_SHIFT_STEPS = 2.0**49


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


@dataclass
class Nodes:
    """The part of a block at which g is called. Unless it is all, `index` tells which."""

    layout: Layout
    x: Floats
    # The y of each node; for the plain lattice its place in the cube, which is quicker.
    points: Floats
    # One number, if it is the same for all.
    logs: Floats | float
    depth: Floats | None
    index: NDArray[np.intp] | None
    block_size: int
    # Whether these are the points -i of the lattice instead of i.
    is_mirrored: bool = False

    def y_of(self, columns: Any) -> Floats:
        points = self.points[:, columns]
        return special.ndtri(points) if self.layout.scaling.is_plain else points

    @property
    def y(self) -> Floats:
        return self.y_of(slice(None))

    @property
    def log_weight(self) -> Floats:
        return np.broadcast_to(self.logs, self.x.shape[1])

    @property
    def weight(self) -> Floats:
        return np.exp(self.log_weight)

    @property
    def log_density(self) -> Floats:
        return self.log_weight + self.layout.scaling.log_density(self.y)

    def taken(self, kept: NDArray[np.intp]) -> "Nodes":
        x, points = self.x.take(kept, axis=1), self.points.take(kept, axis=1)
        depth = None if self.depth is None else self.depth[kept]
        index = kept if self.index is None else self.index[kept]
        return Nodes(self.layout, x, points, self.log_weight[kept], depth, index, self.block_size)


@dataclass(frozen=True)
class Copies:
    """Copies of a lattice: each has a shift modulo 1, and may be dilated and reflected."""

    shifts: Floats  # (copies, d)
    dilations: Floats | None = None  # (copies,)
    signs: Floats | None = None  # (copies, d)

    def __len__(self) -> int:
        return len(self.shifts)


def random_shifts(rng: np.random.Generator, copies: int, dimension: int) -> Floats:
    """They add to lattice points exactly, so a node has the same bits however it is reached."""
    return (np.floor(rng.random((copies, dimension)) * _SHIFT_STEPS) + 0.5) / _SHIFT_STEPS


def varied(scaling: Scaling, shifts: Floats, index: NDArray[np.intp]) -> Copies:
    """Give each copy its own slight dilation, and its own reflection of the axes.

    Equal lattices can all agree on a wrong value, whatever their shifts. Between two jumps of g
    they hold one of two numbers of nodes, and along an oblique kink they alias the same frequency.
    """
    if scaling.is_plain:
        return Copies(shifts)  # the tent map is its own reflection
    # The weights that a dilation brings vary with the root of the number of axes.
    most = _MOST_DILATION / math.sqrt(scaling.graded if isinstance(scaling, Graded) else 1)
    dilations = 1 + most * (index * (math.sqrt(5) - 1) / 2 % 1)
    if isinstance(scaling, Graded) and scaling.graded == 1:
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
    is_long: bool = False,
) -> Iterator[Nodes]:
    """Blocks of about `size` nodes from all copies, beyond the depth `inside`."""
    copies = 1 if shifts is None else len(shifts)
    size = max(COSETS, 1 << (max(size // copies, 1).bit_length() - 1))
    lattice, cell, scaling = LatticeBlocks(layout.z, n, size), layout.cell, layout.scaling
    if isinstance(scaling, Box):
        yield from _box_blocks(layout, scaling, lattice, size, shifts)
        return
    assert shifts is not None and isinstance(cell, NormalCell)
    # Without a stretch, the weights of a moved lattice are not periodic. An unmoved one is left
    # as it is, for a g that is periodic itself.
    untented = 0 if scaling.stretch == 1 and scaling.centre.any() else scaling.graded
    for start in range(0, n, size):
        u, dilation = _shifted(lattice.block(start), shifts, untented)
        if scaling.is_plain:
            x, logs = cell.from_cube(u, is_long)
            nodes = Nodes(layout, x, u, logs, None, None, u.shape[1])
        else:
            nodes = _graded(layout, cell, scaling, u, dilation, inside, is_long)
        is_lost = np.ndim(nodes.logs) and not np.min(nodes.logs, initial=0) > -np.inf
        yield nodes.taken(np.flatnonzero(nodes.logs > -np.inf)) if is_lost else nodes


def _shifted(points: Floats, shifts: Copies, untented: int) -> tuple[Floats, Floats | None]:
    """The copies side by side, with the tent map on all rows but the first few."""
    u = points[:, None, :] + shifts.shifts.T[:, :, None]
    if shifts.signs is not None:
        u[:untented] *= shifts.signs.T[:untented, :, None]
    u = u.reshape(len(u), -1)
    head, tail = u[:untented], u[untented:]
    head -= np.floor(head)
    tail -= np.rint(tail)
    np.abs(tail, out=tail)
    tail *= 2
    return u, None if shifts.dilations is None else shifts.dilations.repeat(points.shape[1])


def _graded(
    layout: Layout,
    cell: NormalCell,
    scaling: Graded,
    u: Floats,
    dilation: Floats | None,
    inside: float,
    is_long: bool,
) -> Nodes:
    rows, count, index = scaling.graded, u.shape[1], None
    scores = partial(quantile, standard_normal, is_long=is_long)
    _, log_weight, depth = scaling.place(u[:rows], dilation, scores)
    if inside > -math.inf or not depth.max() <= layout.shells[2]:
        index = ((depth > inside) & (depth <= layout.shells[2])).nonzero()[0]
        u, log_weight, depth = u.take(index, axis=1), log_weight[index], depth[index]
    if not len(depth):
        return Nodes(layout, u, u, log_weight, depth, index, count)
    if rows < len(u):
        u[rows:] = scores(u[rows:])
    x, log_ratio = cell.over_normal(u)
    return Nodes(layout, x, u, log_weight + log_ratio, depth, index, count)


def _box_blocks(
    layout: Layout, box: Box, lattice: LatticeBlocks, size: int, shifts: Copies | None
) -> Iterator[Nodes]:
    n, sides = lattice.n, 2 * box.half_width[:, None]
    symmetric = _symmetric_cell(layout, n) if shifts is None else None
    end = n if symmetric is None else n // 2
    for start in range(0, end, size):
        if shifts is not None:
            yield _in_box(layout, *box.place(*_shifted(lattice.block(start), shifts, len(sides))))
            continue
        # The paper's own rule is so cheap that going through the unit cube would show.
        y = lattice.centred(start, sides)[:, : end - start]
        yield (nodes := _in_box(layout, y, box.log_volume))
        if symmetric is not None and start == 0:
            # Point 0 is its own mirror image, and so is point n/2, which takes the free place.
            y = np.hstack([lattice.centred(end, sides)[:, :1], -y[:, 1:]])
            yield replace(_in_box(layout, y, box.log_volume), is_mirrored=True)
        elif symmetric is not None and nodes.x.shape[1]:
            y = -nodes.points
            yield replace(nodes, x=symmetric.over_normal(y)[0], points=y, is_mirrored=True)


def _in_box(layout: Layout, y: Floats, log_jacobian: Floats | float) -> Nodes:
    x, log_density = layout.cell(y)
    nodes = Nodes(layout, x, y, log_density + log_jacobian, None, None, y.shape[1])
    if (lowest := log_density.min()) > layout.cutoff:
        return nodes
    kept = np.flatnonzero(log_density > layout.cutoff)
    is_worth_it = len(kept) < _WORTH_GATHERING * len(log_density) or not lowest > -math.inf
    return nodes.taken(kept) if is_worth_it else nodes


def _symmetric_cell(layout: Layout, n: int) -> NormalCell | None:
    """The cell, if the points i and -i lie opposite each other and so can share one weight."""
    cell = layout.cell
    if isinstance(cell, NormalCell) and cell.is_gaussian and cell.is_product:
        # A component that shares a factor with n puts further points on a face of the box.
        return cell if n % (2 * COSETS) == 0 and (np.gcd(layout.z, n) == 1).all() else None
    return None
