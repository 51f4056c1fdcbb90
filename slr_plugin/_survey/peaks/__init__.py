"""Find the mass of an integrand that is a peak or several, and fit an importance proposal to each.

`climbing` reaches one mode, and `modes` looks for the others. `tail_profile`, `fitting` and
`ridges` shape the proposal about a mode, and `cover` shares the domain among the proposals.

For a function that is given by its logarithm, `log_pilot` says where to start, `targets` climbs
many outputs and elements at once, and `volume` poses the rest as an integral for `cover`.
"""
