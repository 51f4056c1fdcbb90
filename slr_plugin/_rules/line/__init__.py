"""The lattice rule in one variable."""
