"""Bad input to `theory` fails at once, with the argument named."""

import numpy as np
import pytest

from slr_plugin import PolynomialDecay, theory

DECAY = PolynomialDecay(4)


def one(x, tau):
    return np.ones(len(x))


def project(f=one):
    return theory.periodic_projection(f, 2, smoothness=1)


def split(f=one, integral=1):
    return theory.split_error(f, 8, 1, smoothness=1, box=(0, 1), integral=integral, box_integral=1)


def total(decay=DECAY, n=8, **options):
    options = {"smoothness": 1, "sobolev_norm": 1, "decay_norm": 1} | options
    return theory.total_error_bound(decay, n, 2, **options)


BAD_VALUES = {
    "n=1": lambda: total(n=1),
    "sobolev_norm=-1": lambda: total(sobolev_norm=-1),
    "decay_norm=inf": lambda: total(decay_norm=np.inf),
    "smoothness=4 needs": lambda: total(smoothness=4),
    "points contains nan": lambda: theory.sobolev_norm(one, 1, smoothness=1, points=[np.nan]),
    "rtol=0": lambda: theory.sobolev_norm(one, 1, smoothness=1, rtol=0),
    "dimension=30": lambda: theory.sobolev_norm(one, 30, smoothness=1),
    "dimension=6": lambda: theory.decay_norm(one, DECAY, 6, smoothness=1, box=(-1, 1)),
    "degree=-1": lambda: theory.bernoulli_polynomial(-1, 0),
    "x contains nan": lambda: theory.bernoulli_polynomial(1, [0, np.nan]),
    "x=.* is ragged": lambda: theory.bernoulli_polynomial(1, [[0], [0, 1]]),
    "box=.* is empty": lambda: theory.bernoulli_polynomial(1, 0, box=(1, 1)),
    "box contains inf": lambda: theory.bernoulli_polynomial(1, 0, box=(0, np.inf)),
    "box=.* does not fit 1 ": lambda: theory.bernoulli_polynomial(1, 0, box=(0, [1, 2])),
    "box=.* does not fit 3 ": lambda: theory.truncation_bound(DECAY, 3, box=(-1, [1, 2])),
    "smoothness=0.5": lambda: theory.korobov_kernel([0], [0], smoothness=0.5),
    "smoothness=33": lambda: theory.korobov_kernel([0], [0], smoothness=33),
    "smoothness=1.5": lambda: theory.sobolev_kernel([0], [0], smoothness=1.5),
    "x=0.5 has no coordinates": lambda: theory.korobov_kernel(0.5, [0], smoothness=1),
    r"shapes \(2,\) and \(1,\)": lambda: theory.korobov_kernel([0, 0], [0], smoothness=1),
    "that broadcast": lambda: theory.korobov_kernel([[0]] * 2, [[0]] * 3, smoothness=1),
    "y contains .* outside": lambda: theory.sobolev_kernel([0], [1.01], smoothness=1),
    "n=0": lambda: theory.worst_case_error(0, 1, smoothness=1),
    "has only 1": lambda: theory.worst_case_error(8, 2, smoothness=1, generating_vector=[1]),
    r"x has shape \(3,\)": lambda: project()([0, 0, 0]),
    "x contains .* outside": lambda: project()([0, -1]),
    "tau=1 ": lambda: project()([0, 0], 1),
    "tau=-1": lambda: project()([0, 0], (0, -1)),
    "returned shape": lambda: project(lambda x, tau: x)([0, 0]),
    "not finite": lambda: project(lambda x, tau: np.where(x[:, 0] < 1, 0, np.inf))([0, 0]),
    "integral=nan": lambda: split(integral=float("nan")),
    "surround the origin": lambda: theory.truncation_bound(DECAY, 1, box=(0, 1)),
    "pass beta > 4": lambda: theory.truncation_bound(DECAY, 4, box=(-1, 1)),
    "pass beta > 5": lambda: theory.predicted_order(DECAY, 5, smoothness=1),
    "smoothness of at most 2": lambda: theory.predicted_order(DECAY, 2, smoothness=3),
    "norm=-1": lambda: theory.truncation_bound(DECAY, 1, box=(-1, 1), norm=-1),
}

BAD_TYPES = {
    "f=5 is not callable": lambda: theory.sobolev_norm(5, 1, smoothness=1),
    "decay=2 is not a decay": lambda: total(decay=2),
    "box=3 is not a pair": lambda: theory.bernoulli_polynomial(1, 0, box=3),
    "x=1j is not real": lambda: theory.bernoulli_polynomial(1, 1j),
    "f=3 is not callable": lambda: project(3),
    "complex values": lambda: split(lambda x, tau: 1j * x[:, 0]),
    "decay=4 is not a decay": lambda: theory.predicted_order(4, 1, smoothness=1),
}


@pytest.mark.parametrize("message", BAD_VALUES)
def test_bad_values(message):
    with pytest.raises(ValueError, match=message):
        BAD_VALUES[message]()


@pytest.mark.parametrize("message", BAD_TYPES)
def test_bad_types(message):
    with pytest.raises(TypeError, match=message):
        BAD_TYPES[message]()
