"""What g has shown on one cell, whoever came upon it. The audit holds each answer against this."""

from dataclasses import dataclass, field

from .._arrays import Floats
from .rare_events import RareEvent


@dataclass(frozen=True)
class LocalFeature:
    """g stood this far out at one of so many nodes, which were spread as the measure is."""

    height: Floats
    nodes: int
    # The y of that node, or None if only a wide probe has met it.
    point: Floats | None = None


@dataclass
class Record:
    # None until they have been searched for.
    events: tuple[RareEvent, ...] | None = None
    # Those that the growth of g hides, and that show once its ridge or its radius is taken off.
    hidden_events: tuple[RareEvent, ...] = ()
    local_features: list[LocalFeature] = field(default_factory=list)

    @property
    def findings(self) -> int:
        """How many things the rules and transforms have added."""
        return len(self.hidden_events) + len(self.local_features)
