"""Rank-1 lattice rules in several variables, on the paper's box or under a graded map."""
