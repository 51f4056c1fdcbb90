"""The search for the way into a set that is known only by its indicator."""

import numpy as np
import pytest
from engine_parts import unit_vector
from hypothesis import given
from hypothesis import strategies as st

from slr_plugin._transforms.slicing.boundary import design_point, is_flat, tangent_between

pytestmark = pytest.mark.usefixtures("quiet_floats")


def design_point_from(start, is_inside):
    outside = 0 * start
    return design_point(is_inside, outside, start, tangent_between(is_inside, outside, start))[0]


@given(st.integers(0, 2**32), st.integers(2, 20), st.sampled_from([0, 0.05]))
def test_a_plane_is_its_own_tangent_and_a_bent_boundary_is_not(seed, d, bend):
    v, rng = unit_vector(d, seed), np.random.default_rng(seed)

    def is_inside(y):
        return v @ y - bend * ((y * y).sum(axis=0) - (v @ y) ** 2) > 3

    plane = tangent_between(is_inside, 0 * v, 5 * v)
    np.testing.assert_allclose(plane.distance * plane.direction, 3 * v, atol=1e-2)
    assert is_flat(is_inside, plane, [], rng) == (not bend)


def test_cutting_planes_find_the_tip_of_a_corner():
    point = design_point_from(np.array([4.0, 9, 5, -7, 6]), lambda y: (y[:3] > 3).all(axis=0))
    np.testing.assert_allclose(point, [3.1, 3.1, 3.1, 0, 0], atol=0.01)


def test_a_boundary_that_bends_outwards_is_followed_to_its_nearest_point():
    point = design_point_from(np.array([4.0, 5, -3]), lambda y: y[0] + 0.05 * y[1] ** 2 > 4)
    assert 4 < np.linalg.norm(point) < 4.3
