"""Each transform turns a problem into easier ones, which the driver then races like any other."""
