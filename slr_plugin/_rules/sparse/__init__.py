"""A dimension-adaptive sparse grid for smooth g, confirmed at randomly shifted lattice nodes."""
