"""Sums over the values of discrete variables."""
