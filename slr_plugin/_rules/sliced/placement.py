"""Where lines go: their direction, and a normal law for their positions across it.

Both are fitted to earlier lines, as in the cross-entropy method of importance sampling.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._survey.sample import log_normal_density
from .chains import have_mixed, unit
from .regions import Region

# A region is narrow along an axis if its standard deviation there is below this.
_NARROW = 0.55
# A break counts as a plane if a plane leaves at most this share of its variance.
_UNEXPLAINED = 0.25
# Mass that lies this far along the lines has a mean that points into it.
_FAR = 1.0
# A fit counts so many of the heaviest lines alike, and changes a variance by at most this factor.
_HEAVIEST, _MOST_CHANGE = 3, 4
# A flank at a distance r to the side adds (r / this)² to the variance, so that lines reach it.
_FLANK = 4
# An axis leads if the log of its width is at least this share of the largest.
_LEADING = 0.3


@dataclass(frozen=True)
class Lines:
    """What a fit needs of some lines, with one column or entry for each."""

    z: Floats
    # The standard normal density over the one that they were drawn from.
    weights: Floats
    # The integral of |g| along each, in any unit, and the mean of t under it.
    sizes: Floats
    t: Floats


@dataclass(frozen=True)
class Placement:
    """The lines y = t·frame[:, 0] + frame[:, 1:] @ z, with z = centre + width·v for a normal v."""

    frame: Floats
    centre: Floats
    width: Floats
    # So many of the first axes of z are known to matter.
    leading: int = 0
    # Whether the direction is the normal of a plane break, which no fit would better.
    is_normal: bool = False

    @classmethod
    def of(cls, region: Region) -> "Placement":
        direction, d = region.direction, len(region.direction)
        # Turning the nearest axis onto it leaves the other axes nearly as they are.
        nearest = int(np.abs(direction).argmax())
        axes = np.eye(d)[:, [nearest, *np.delete(np.arange(d), nearest)]]
        frame = _turned(axes * math.copysign(1, direction[nearest]), direction)
        placement = cls(frame, np.zeros(d - 1), np.ones(d - 1), is_normal=region.is_flat)
        if region.has_shape:
            placement = placement._narrowed(region.points)
        if not region.flanks:
            return placement
        frame, centre = placement.frame, placement.frame[:, 1:] @ placement.centre
        means = np.column_stack([flank.points.mean(axis=1) for flank in region.flanks])
        offsets = frame[:, 1:].T @ means / _FLANK
        return placement._with(frame, centre, np.hstack([np.diag(placement.width), offsets]))

    def _narrowed(self, points: Floats) -> "Placement":
        across = self.frame[:, 1:]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(across.T @ points)))
        if not (narrow := int((variances < _NARROW**2).sum())):
            return self
        frame = np.column_stack([self.frame[:, 0], across @ axes])
        z = frame[:, 1:].T @ points
        is_known = (variances < _NARROW**2) & have_mixed(z)
        width = np.where(is_known, np.sqrt(variances.clip(1e-12)), 1)
        return Placement(frame, is_known * z.mean(axis=1), width, narrow)

    def _with(self, frame: Floats, mean: Floats, root: Floats) -> "Placement":
        """For a mean of y and a covariance root @ root.T of z. The axes that matter come first."""
        axes, width, _ = np.linalg.svd(root, full_matrices=False)
        change = np.abs(np.log(width))
        order = np.argsort(-change, kind="stable")
        across = frame[:, 1:] @ axes[:, order]
        frame = np.column_stack([frame[:, 0], across])
        leading = int((change > _LEADING * change.max()).sum())
        return Placement(frame, across.T @ mean, width[order], leading, self.is_normal)

    @property
    def is_narrow(self) -> bool:
        return bool((self.width < _NARROW).any())

    def facing(self, normals: Floats) -> "Placement":
        """Lines across a plane are all alike, except towards the borders with these normals."""
        axes, sizes, _ = np.linalg.svd((normals @ self.frame[:, 1:]).T)
        frame = np.column_stack([self.frame[:, 0], self.frame[:, 1:] @ axes])
        return replace(self, frame=frame, leading=int((sizes > 0.1).sum()))

    def plain(self) -> "Placement":
        """The same direction, with lines that are spread as the measure is."""
        return Placement(self.frame, 0 * self.centre, np.ones_like(self.width))

    def density_ratio(self, z: Floats) -> Floats:
        """The density of the positions over the standard normal one."""
        v = (z - self.centre[:, None]) / self.width[:, None]
        return np.exp(log_normal_density(v) - log_normal_density(z)) / self.width.prod()

    def across_break(self, z: Floats, t: Floats) -> "Placement | None":
        """Turned onto the normal of a break, if a plane explains most of where lines meet it."""
        z, t = z[:, ~np.isnan(t)], t[~np.isnan(t)]
        spare = len(t) - len(z) - 1
        if spare < 4 or self.leading:
            return None
        design = np.column_stack([np.ones(len(t)), z.T])
        fit = np.linalg.lstsq(design, t)[0]
        if ((t - design @ fit) ** 2).sum() / spare >= _UNEXPLAINED * t.var(ddof=1):
            return None
        return replace(self, frame=_turned(self.frame, self.frame @ unit(np.append(1, -fit[1:]))))

    def fitted(self, lines: Lines, may_turn: bool = True) -> "Placement":
        """With the mean and covariance of the mass on the lines, as far as they show them."""
        mass = lines.weights * lines.sizes
        mass = np.minimum(mass, np.sort(mass[mass > 0])[-_HEAVIEST:][0])
        mass /= mass.sum()
        # The moments of the placement itself are known, and serve as control variates.
        own = lines.weights * self.density_ratio(lines.z)
        own /= own.sum()
        t, z = lines.t @ mass, self.centre + lines.z @ (mass - own)
        deviations, frame = np.vstack([lines.t - t, lines.z - z[:, None]]), self.frame
        if may_turn and t > _FAR and not self.is_normal:
            # Lines head for the mean, but follow a narrow ridge, which they would otherwise graze.
            # Within one line, t has a variance of about 1/t².
            covariances = deviations @ (mass * deviations[0])
            slope = np.where(
                self.width < _NARROW, covariances[1:] / (covariances[0] + t**-2), z / t
            )
            frame = _turned(frame, frame @ unit(np.append(1, slope)))
        new = frame[:, 1:].T @ self.frame @ deviations / self.width[:, None]
        old = (lines.z - self.centre[:, None]) / self.width[:, None]
        root = _denoised_root((new * mass) @ new.T - (old * own) @ old.T, mass - own)
        return self._with(frame, self.frame @ np.append(t, z), self.width[:, None] * root)


def _denoised_root(change: Floats, weights: Floats) -> Floats:
    """A square root of 1 + `change`, which is a sum of v·vᵀ with these weights."""
    values, axes = np.linalg.eigh(change)
    # Noise alone spreads the eigenvalues by √d standard errors.
    noise = math.sqrt(len(values)) * np.linalg.norm(weights)
    is_noise = np.abs(values - np.median(values)) <= noise
    if is_noise.any():
        values[is_noise] = values[is_noise].mean()
    return axes * np.sqrt((1 + values).clip(1 / _MOST_CHANGE, _MOST_CHANGE))


def _turned(frame: Floats, direction: Floats) -> Floats:
    """The frame after the least rotation that takes its first axis to a unit vector."""
    both = frame[:, 0] + direction
    others = frame[:, 1:] - np.outer(both, direction @ frame[:, 1:]) / (both @ direction)
    return np.column_stack([direction, others])
