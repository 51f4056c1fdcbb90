"""Cubature rules, each with its own error estimate. `rule.Rule` is what they have in common."""
