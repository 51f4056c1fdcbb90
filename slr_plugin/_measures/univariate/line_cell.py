"""The cell on which a rule in one variable is laid."""

from dataclasses import dataclass

from ..cells import Transport
from .piece import Piece


@dataclass
class LineCell:
    """One piece of a distribution in one variable, and the map from that to what g takes."""

    piece: Piece
    transport: Transport | None = None
