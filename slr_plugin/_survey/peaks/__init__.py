"""Find the mass of an integrand that is a peak or several, and fit an importance proposal to each.

`climbing` reaches one mode. `modes` looks for the others, among the `evidence` that `scatter` and
every later step provide, and `bulk` fits mass that has no mode to speak of. `tail_profile`,
`fitting` and `ridges` shape the proposal about a peak, and `cover` shares the domain among the
proposals. `volume` and `endless` are for integrals without a density.
"""
