"""Standard kinds of problem, as generators of random parameters and dimensions.

A kind is a function from a NumPy Generator to a Problem, listed with a loose and a tight relative
tolerance. No reference value comes from slr_plugin, and each is good to a fifth of the tight one.
"""

import zlib

import numpy as np

from . import engineering, genz, limits, options, paper, reliability, statistics

STANDARD = {
    "Genz, smooth": genz.SMOOTH,
    "Genz, rough": genz.ROUGH,
    "engineering": engineering.KINDS,
    "reliability": reliability.KINDS,
    "limits": limits.KINDS,
    "options": options.KINDS,
    "statistics": statistics.KINDS,
}
# Our home ground, which is reported apart and stays out of the overall means.
PAPER = "as in the paper"
FAMILIES = STANDARD | {PAPER: paper.KINDS}

# Tune on seeds below this one. The published tables start here.
FIRST_HELD_OUT_SEED = 1000


def draw(kind, seed):
    rng = np.random.default_rng([seed, zlib.crc32(kind.__name__.encode())])
    return kind(rng)


def problems_of(family, seed):
    """One draw of each kind. The tolerances alternate from kind to kind and from seed to seed."""
    for k, (kind, tolerances) in enumerate(FAMILIES[family].items()):
        yield draw(kind, seed).at(tolerances[(seed + k) % 2])
