"""Joint distributions as maps of independent variables, with or without a weight."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._arrays import Floats
from .._decay import Decay
from .cells import AffineCell, NormalCell, Transport
from .univariate.coordinates import Coordinate

# A `Transport` that also gives the log of a weight for each point.
WeightedTransport = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Dependence:
    """What turns independent marginals into a joint distribution."""

    transport: Transport
    # The number of variables that come out.
    n_variables: int
    # One law, or one for each variable.
    decay: Decay | list[Decay]
    # The length in x of a unit of y, along the widest direction.
    unit: float = 1.0
    # For the paper's box, if the marginals' product is not the density that it should see.
    affine: AffineCell | None = None
    # Of a matrix, whose entries come out row by row.
    matrix_shape: tuple[int, int] | None = None
    # Stands in for `transport` if the marginals are only an importance proposal.
    # There are two or more.
    weighted_transport: WeightedTransport | None = None
    # Whether those weights have a mean of one.
    keeps_mass: bool = False
    # Marginals that are no variable of the user's, such as the radius of a bounded t.
    n_auxiliary: int = 0
    # Whether all that `transport` does is to mix normals linearly and to add constants.
    is_normal: bool = False
    # Does the work of `Measure.bounded`, for the distributions that can.
    cut: Callable[[Floats, Floats, bool], Any] | None = None

    @classmethod
    def weighted(
        cls, transport: WeightedTransport, n_variables: int, decay: Decay | list[Decay]
    ) -> "Dependence":
        return cls(lambda z: transport(z)[0], n_variables, decay, weighted_transport=transport)


class WeightedCell(NormalCell):
    """The coordinates are a proposal, so `log_mass` tells only the order of the cell's mass."""

    def __init__(self, coordinates: Sequence[Coordinate], transport: WeightedTransport) -> None:
        super().__init__(coordinates)
        self._weighted_transport = transport
        self.is_gaussian = False

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        z, log_weight = super().__call__(y)
        x, log_ratio = self._weighted_transport(z)
        return x, log_weight + log_ratio
