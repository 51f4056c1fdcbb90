"""Call g safely, sum blocks, estimate the error and refine.

The engine leaves overflow and NaN to its own checks, so its entry points run with NumPy's
floating-point warnings off.
"""
