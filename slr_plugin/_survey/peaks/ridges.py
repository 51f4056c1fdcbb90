"""Straighten a curved ridge or a funnel, which no linear map fits.

One variable drives the others. Along it, Laplace's approximation of the rest is taken again and
again, as in nested Laplace approximations (Tierney and Kadane, 1986).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Floats
from .climbing import LogDensity, Peak, find_peak

# Knots begin a standard deviation apart and spread out, until the mass has fallen so far in logs.
_SPREADING, _MOST_KNOTS, _FADED = 1.25, 14, 25
_TOLERANCE = 0.02
_TEST_POINTS = 16


@dataclass(frozen=True)
class Straightening:
    """Keeps one variable. Given it, the others go from standard units to their own."""

    driver: int
    # Of the centre, the logs of the widths, and the factor over its widths. Constant past its ends.
    spline: Any

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        """The points u, and the log of the Jacobian."""
        t, rest = z[self.driver], np.delete(z, self.driver, axis=0)
        k, table = len(rest), self.spline(t.clip(self.spline.x[0], self.spline.x[-1])).T
        centre, log_widths, slants = np.split(table, [k, 2 * k])
        rest = centre + np.einsum("ijn,jn->in", slants.reshape(k, k, -1), rest * np.exp(log_widths))
        return np.insert(rest, self.driver, t, axis=0), log_widths.sum(axis=0)


def likely_drivers(log_density: LogDensity, peak: Peak, rng: np.random.Generator) -> list[int]:
    """The two variables whose effect on the density depends most on the others."""
    d = len(peak.centre)
    y, unit = rng.standard_normal((d, 1, _TEST_POINTS)), np.eye(d)[:, :, None]

    def logs(y: Floats) -> Floats:
        return log_density(peak.place(y.reshape(d, -1))).reshape(y.shape[1:])

    interaction = logs(y) - logs(y * (1 - unit)) - logs(y * unit) + logs(np.zeros((d, 1, 1)))
    return np.argsort(-np.median(np.nan_to_num(np.abs(interaction)), axis=1))[:2].tolist()


def straighten(
    log_density: LogDensity, peak: Peak, driver: int
) -> tuple[Straightening, Peak] | None:
    """The map, and a guess of the peak in its variables. None if no ridge can be followed."""
    from scipy.interpolate import CubicSpline

    def across(t: float, guess: Floats, factor: Floats) -> Peak | None:
        def logs(v: Floats) -> Floats:
            return log_density(np.insert(guess[:, None] + factor @ v, driver, t, axis=0))

        top = find_peak(logs, np.zeros((len(guess), 1)), tolerance=_TOLERANCE)
        if top is None or not top.is_settled:
            return None
        return Peak(guess + factor @ top.centre, factor @ top.factor, top.log_height)

    origin, widths = peak.centre[driver], np.linalg.norm(peak.factor, axis=1)
    first = across(origin, np.delete(peak.centre, driver), np.diag(np.delete(widths, driver)))
    if first is None:
        return None
    knots = {origin: first}
    for side in (-1, 1):
        ts = [origin]
        for step in side * widths[driver] * _SPREADING ** np.arange(_MOST_KNOTS):
            # The last three knots foretell the next, exactly so on a parabola.
            known = np.array(ts[-3:])
            centres = [knots[t].centre for t in known]
            guess = np.polyfit((known - ts[-1]) / step, centres, len(known) - 1).sum(axis=0)
            if (found := across(ts[-1] + step, guess, knots[ts[-1]].factor)) is None:
                break
            ts.append(ts[-1] + step)
            knots[ts[-1]] = found
            if found.log_mass < max(each.log_mass for each in knots.values()) - _FADED:
                break
    # Past the last knot the map is blind, so a ridge that was lost too soon would lose its mass.
    masses = [each.log_mass for _, each in sorted(knots.items())]
    if len(knots) < 4 or max(masses[0], masses[-1]) > max(masses) - _FADED / 2:
        return None
    rows = [
        np.concatenate(
            [p.centre, np.log(np.diag(p.factor)), (p.factor / np.diag(p.factor)).ravel()]
        )
        for _, p in sorted(knots.items())
    ]
    top = max(knots, key=lambda t: knots[t].log_mass)
    is_driver = np.arange(len(widths)) == driver
    guess = Peak(top * is_driver, np.diag(np.where(is_driver, widths, 1)), np.nan)
    return Straightening(driver, CubicSpline(sorted(knots), rows)), guess
