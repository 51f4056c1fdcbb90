"""The front doors for SciPy and chaospy: options in, results and warnings out."""
