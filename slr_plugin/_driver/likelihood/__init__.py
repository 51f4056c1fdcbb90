"""Integrals of functions that are given by their logarithms, and ratios of two integrals.

The rules stay in ordinary arithmetic. This folder finds the mode, divides the integrand by its
size there, has it integrated, and turns the answer back into a logarithm or a posterior mean.
"""
