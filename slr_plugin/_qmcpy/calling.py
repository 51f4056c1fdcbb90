"""Call a qmcpy integrand as qmcpy would, but with one pool of workers for a whole integration."""

import copy
import multiprocessing
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import qmcpy
from qmcpy.util import ParameterError

from .._arrays import Floats
from .private import has_stock_f, uses

# In a forked worker: the g that it inherited, which therefore need not be picklable.
_inherited: list[Callable[..., Any]] = []


class Caller:
    """An integrand's "g" or "f" at points of shape (n, d), as an array of shape (n, outputs).

    `pools` closes the workers of an integrand that has `parallel` set.
    """

    def __init__(self, integrand: Any, pools: ExitStack) -> None:
        self._integrand, self._pools = integrand, pools
        self._pool: Executor | None = None
        self._takes_flags = True
        # f calls the g of its own object, so it is run on a copy whose g is ours.
        self._stand_in = integrand
        inner = getattr(integrand, "integrand", None)
        if has_stock_f(integrand) or integrand.parallel:
            self._stand_in = copy.copy(integrand)
            self._stand_in.parallel, self._stand_in.g = 0, self._g
        elif isinstance(integrand, qmcpy.SensitivityIndices) and inner and inner.parallel:
            self._stand_in = copy.copy(integrand)
            self._stand_in.integrand = Caller(inner, pools)._stand_in

    @property
    def may_skip_outputs(self) -> bool:
        """Whether `compute_flags` can save work, as far as the calls so far have shown."""
        # These take any keyword, and look at none.
        ignores = uses(self._integrand, "g", qmcpy.BoxIntegral, qmcpy.FinancialOption)
        return self._takes_flags and not ignores

    def __call__(self, method: str, points: Floats, flags: np.ndarray) -> Floats:
        shape = self._integrand.d_indv
        function = self._g if method == "g" else self._stand_in.f
        values = self._checked(function(points, compute_flags=flags.reshape(shape).copy()), points)
        if values.dtype.kind == "c":
            raise ParameterError(
                f"integrand returned complex values, such as {values.flat[0]}, which have no "
                "bounds; return the real and imaginary parts as two outputs, or use "
                "slr_plugin.expect."
            )
        return values.reshape(-1, len(points)).T.astype(float, copy=False)

    def _checked(self, result: Any, points: Floats) -> np.ndarray:
        values, shape = np.asarray(result), self._integrand.d_indv + points.shape[:-1]
        if values.shape != shape:
            raise ParameterError(
                f"integrand returned shape {values.shape} for points of shape {points.shape}; "
                f"return the shape {shape}, which is dimension_indv and then one entry a point."
            )
        return values

    def _g(self, t: Floats, *arguments: Any, **options: Any) -> np.ndarray:
        if not self._takes_flags:
            options.pop("compute_flags", None)
        try:
            if self._integrand.parallel:
                return self._in_parallel(t, arguments, options)
            return self._checked(self._integrand.g(t, *arguments, **options), t)
        except TypeError as error:
            # As in qmcpy: a signature cannot tell, since CustomFun passes every keyword on.
            is_refused = "unexpected keyword argument 'compute_flags'" in str(error)
            if not (is_refused and "compute_flags" in options):
                raise
        self._takes_flags = False
        return self._g(t, *arguments, **options)

    def _in_parallel(self, t: Floats, arguments: tuple, options: dict[str, Any]) -> np.ndarray:
        """Such a g takes one point at a time."""
        integrand, rows = self._integrand, t.reshape(-1, t.shape[-1])
        count, has_threads = integrand.parallel, integrand.threadpool
        if self._pool is None:
            if has_threads:
                self._pool = ThreadPoolExecutor(count)
            else:
                fork = multiprocessing.get_context("fork")
                self._pool = ProcessPoolExecutor(count, fork, _inherited.append, (integrand.g,))
            self._pools.callback(self._pool.shutdown, cancel_futures=True)
        task = partial(_on_rows, integrand.g if has_threads else None, arguments, options)
        chunks = self._pool.map(task, np.array_split(rows, min(4 * count, len(rows))))
        values = np.stack([value for chunk in chunks for value in chunk], axis=-1)
        return values.reshape(integrand.d_indv + t.shape[:-1])


def _on_rows(
    g: Callable[..., Any] | None, arguments: tuple, options: dict[str, Any], rows: Floats
) -> list[Any]:
    with np.errstate(all="ignore"):
        return [(g or _inherited[-1])(row, *arguments, **options) for row in rows]
