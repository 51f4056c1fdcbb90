"""The distribution of g(X). `output.py` is the front door; docs/propagate.md tells the methods."""
