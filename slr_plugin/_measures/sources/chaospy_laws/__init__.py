"""chaospy's distributions as measures. `source.py` is the way in."""
