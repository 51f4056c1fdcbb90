"""The adaptive rule in one variable, for one integral or many."""

from .rule import LineRule

# It scans each piece of a measure with a first rule.
start = LineRule
