"""What scaled lattice rules were made for: finite smoothness or heavy tails, in few variables."""

import problems


def logistic_product(rng):
    locations = rng.uniform(-2, 2, rng.integers(2, 4))
    return problems.f1(locations, rng.uniform(0.7, 1.5), round(rng.uniform(1.6, 2.9), 2))


def normal_product(rng):
    return problems.f2(rng.integers(2, 5), round(rng.uniform(1.3, 2.9), 2))


def student_moments(rng):
    return problems.student_moments(rng.integers(2, 4), round(rng.uniform(4, 8), 1))


def cauchy_peak(rng):
    return problems.cauchy_peak(rng.integers(2, 5), rng.uniform(0.5, 3))


KINDS = dict.fromkeys(
    [logistic_product, normal_product, student_moments, cauchy_peak], (1e-4, 1e-7)
)
