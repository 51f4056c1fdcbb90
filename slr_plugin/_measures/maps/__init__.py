"""Further changes of variables, which are composed with a cell."""
