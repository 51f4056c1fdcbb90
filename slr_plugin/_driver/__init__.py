"""Choose among the rules, and refine until the tolerance is met.

The engine leaves overflow and NaN to its own checks, so its entry points run with NumPy's
floating-point warnings off.
"""
