"""What the package needs to know of a distribution in one variable, whatever its source."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..._arrays import Floats
from ..._decay import Decay
from ..discrete.atoms import Atoms

LogPdf = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Density:
    """The law of x = loc + scale·z, cut to `window` and multiplied by exp(`log_weight`).

    Everything else describes z, so that no location or scale can hide the mass.
    """

    logpdf: LogPdf
    support: tuple[float, float] = (-math.inf, math.inf)
    loc: float = 0.0
    scale: float = 1.0
    # Where the density is not smooth.
    corners: tuple[float, ...] = ()
    # Centre and width of the mass on the whole line, if known without a search.
    bulk: tuple[float, float] | None = None
    decay: Decay | None = None
    # The quantile function composed with the normal distribution function, if it is cheap.
    from_normal: Callable[[Floats], Floats] | None = None
    # The scores between which it is resolved, if a map that follows rounds them off beyond.
    reach: tuple[float, float] | None = None
    # A last resort for finding mass: it may be a slow root search.
    quantile: Callable[[Floats], Floats] | None = None
    # Each value of the density is itself a numerical integral or a long series.
    costly: bool = False
    # Known relative error of the total mass.
    defect: float = 0.0
    # Plain volume, which has no peak to find.
    is_flat: bool = False
    # The law of a discrete x. It has no density, and of the other fields only the weight counts.
    atoms: Atoms | None = None
    window: tuple[float, float] = (-math.inf, math.inf)
    log_weight: float = 0.0

    @property
    def ends(self) -> tuple[float, float]:
        """The support of x, ignoring the window."""
        return self.loc + self.scale * self.support[0], self.loc + self.scale * self.support[1]

    @property
    def span(self) -> tuple[float, float]:
        """What the window leaves of the support of x."""
        lower, upper = self.ends
        return max(lower, self.window[0]), min(upper, self.window[1])

    @property
    def is_whole(self) -> bool:
        """Whether the window cuts nothing off."""
        lower, upper = self.ends
        return self.window[0] <= lower and upper <= self.window[1]

    @property
    def edges(self) -> list[float]:
        """In x: the ends of the span, and the corners between them."""
        (lower, upper), corners = self.span, (self.loc + self.scale * z for z in self.corners)
        return [lower, *(x for x in corners if lower < x < upper), upper]

    def log_at(self, x: Floats) -> Floats:
        """The log of the weighted density of x, whatever the window."""
        return self.logpdf((x - self.loc) / self.scale) + (self.log_weight - math.log(self.scale))

    def within(self, lower: float, upper: float) -> "Density":
        return replace(self, window=(max(lower, self.window[0]), min(upper, self.window[1])))

    def weighted(self, log_factor: float) -> "Density":
        return replace(self, log_weight=self.log_weight + log_factor)

    def moved(self, loc: float, scale: float) -> "Density":
        """The law of loc + scale·x."""
        source = self if scale > 0 else self._mirrored()
        size = abs(scale)
        return replace(
            source,
            loc=loc + size * source.loc,
            scale=size * source.scale,
            window=(loc + size * source.window[0], loc + size * source.window[1]),
        )

    def _mirrored(self) -> "Density":
        logpdf, from_normal, quantile = self.logpdf, self.from_normal, self.quantile
        return replace(
            self,
            logpdf=lambda z: logpdf(-z),
            support=(-self.support[1], -self.support[0]),
            loc=-self.loc,
            corners=tuple(-corner for corner in self.corners),
            bulk=None if self.bulk is None else (-self.bulk[0], self.bulk[1]),
            from_normal=None if from_normal is None else lambda y: -from_normal(-y),
            quantile=None if quantile is None else lambda p: -quantile(1 - p),
            window=(-self.window[1], -self.window[0]),
        )


# One variable's law is a sum of densities: a single one, unless it is a mixture.
Marginal = tuple[Density, ...]


def span_of(marginal: Marginal) -> tuple[float, float]:
    return min(each.span[0] for each in marginal), max(each.span[1] for each in marginal)
