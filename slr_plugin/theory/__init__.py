"""The analysis of Nuyens and Suzuki as working code: kernels, projection and error bounds.

Each function names the result of their paper that it implements. Throughout, points have shape
(..., d), even for d = 1, and ``box=(lower, upper)`` holds two numbers or two arrays of shape (d,).
An optional box is the unit cube, except in `total_error_bound`. `smoothness` is the paper's
α, a whole number from 1 to 32; `korobov_kernel` also takes any real α above 1/2.
"""

from ._bernoulli import bernoulli_polynomial
from ._bounds import predicted_order, projection_bound, total_error_bound, truncation_bound
from ._kernels import korobov_kernel, sobolev_kernel
from ._norms import decay_norm, sobolev_norm
from ._projection import periodic_projection
from ._split import ErrorSplit, split_error
from ._worst_case import worst_case_error

__all__ = [
    "ErrorSplit",
    "bernoulli_polynomial",
    "decay_norm",
    "korobov_kernel",
    "periodic_projection",
    "predicted_order",
    "projection_bound",
    "sobolev_kernel",
    "sobolev_norm",
    "split_error",
    "total_error_bound",
    "truncation_bound",
    "worst_case_error",
]
