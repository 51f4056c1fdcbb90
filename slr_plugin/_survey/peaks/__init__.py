"""Find the mass of an integrand that is a peak or several, and fit an importance proposal to each.

`climbing` reaches one mode, and `modes` looks for the others. `outskirts`, `fitting` and `ridges`
shape the proposal about a mode, and `cover` shares the domain among the proposals.
"""
