"""Call g: its shapes, the count of points, the budget, and workers."""
