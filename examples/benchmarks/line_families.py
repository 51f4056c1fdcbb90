"""Lyness and Kaganove's six families in one variable, beside `quad`.

Each draws its feature at a random place, and returns f, the limits and the exact integral.
"""

import math
import statistics
import warnings

import numpy as np
from scipy import integrate

import slr_plugin as slr

from .table import count, geometric_mean, heading, row

TOLERANCES = 1e-3, 1e-6, 1e-9


def pole(rng):
    at, power = rng.random(), rng.uniform(0.5, 1)
    exact = (at**power + (1 - at) ** power) / power
    return lambda x: np.abs(x - at) ** (power - 1), 0, 1, exact


def step(rng):
    at, rate = rng.random(2)
    exact = (math.exp(rate) - math.exp(rate * at)) / rate
    return lambda x: (x > at) * np.exp(rate * x), 0, 1, exact


def kink(rng):
    at, rate = rng.random(), rng.uniform(0, 4)
    exact = -(math.expm1(-rate * at) + math.expm1(-rate * (1 - at))) / rate
    return lambda x: np.exp(-rate * np.abs(x - at)), 0, 1, exact


def lorentzians(centres, width):
    exact = sum(math.atan((2 - at) / width) - math.atan((1 - at) / width) for at in centres)
    return lambda x: sum(width / ((x - at) ** 2 + width**2) for at in centres), 1, 2, exact


def one_peak(rng):
    return lorentzians(rng.uniform(1, 2, 1), 10 ** rng.uniform(-6, -3))


def four_peaks(rng):
    return lorentzians(rng.uniform(1, 2, 4), 10 ** rng.uniform(-5, -3))


def chirp(rng):
    at = rng.random()
    rate = 10 ** rng.uniform(1.8, 2) / max(at, 1 - at) ** 2
    exact = math.sin(rate * (1 - at) ** 2) - math.sin(rate * at**2)
    return lambda x: 2 * rate * (x - at) * np.cos(rate * (x - at) ** 2), 0, 1, exact


FAMILIES = pole, step, kink, one_peak, four_peaks, chirp


def trial(family, seed, rtol):
    """For us and for `quad`: the evaluations, whether it converged, and whether it is right."""
    f, lb, ub, exact = family(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        ours = slr.integrate(f, 1, lb=lb, ub=ub, rtol=rtol, full_output=True)
        value, _, info, *complaint = integrate.quad(
            f, lb, ub, epsabs=0, epsrel=rtol, limit=1000, full_output=True
        )
    return [
        (ours.n_evals, ours.status == "converged", abs(ours.estimate / exact - 1) <= rtol),
        (info["neval"], not complaint, abs(value / exact - 1) <= rtol),
    ]


def table(quick):
    seeds, ratios = range(1000, 1002 if quick else 1050), []
    columns = "evaluations", "quad's", "ratio", "false claims", "quad's", "warnings", "quad's"
    heading(f"Lyness and Kaganove's families, {len(seeds)} draws at each tolerance", "", *columns)
    for family in FAMILIES:
        runs = [trial(family, seed, rtol) for seed in seeds for rtol in TOLERANCES]
        evals, is_claimed, is_right = np.transpose(runs)
        ratios.append(geometric_mean(evals[0] / evals[1]))
        medians = (count(statistics.median(each)) for each in evals)
        false, warned = (is_claimed > is_right).sum(axis=1), (is_claimed == 0).sum(axis=1)
        row(family.__name__.replace("_", " "), *medians, f"{ratios[-1]:.1f}", *false, *warned)
    row("all", "", "", f"{geometric_mean(ratios):.1f}", *[""] * 4)
