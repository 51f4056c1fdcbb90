"""One rule of a given size: which rule, and its sum."""
