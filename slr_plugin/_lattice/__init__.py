"""Rank-1 lattices in the unit cube: generating vectors and blocks of points."""
