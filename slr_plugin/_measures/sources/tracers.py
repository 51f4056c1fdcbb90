"""Refuse the values of JAX and PyTorch that carry derivatives."""

from itertools import islice
from typing import Any

import numpy as np


def plain(name: str, value: Any) -> Any:
    """Return `value`, unless it carries derivatives, which NumPy would drop or trip over."""
    if isinstance(value, list | tuple | dict):
        # Long lists hold data, and their first entries tell what kind.
        for entry in islice(value.values() if isinstance(value, dict) else value, 100):
            plain(name, entry)
    elif not isinstance(value, float | int | np.ndarray) and (
        getattr(value, "requires_grad", False) is True
        or any(kind.__name__ == "Tracer" for kind in type(value).__mro__)
    ):
        raise TypeError(
            f"{name} holds a {type(value).__name__} that carries gradients, but the adaptive rules "
            "run in NumPy and cannot be differentiated. Take nodes and weights from "
            "generate_quadrature and form the sum in your own framework: see docs/fixed-rules.md."
        )
    return value
