"""All that this package reads of qmcpy's private names.

Any of them may go in a later qmcpy. That costs the feature that needs it and no other: a measure
is then integrated on the unit cube, or an error names the version. The hooks that our subclasses
implement for qmcpy to call (`_gen_samples`, `_spawn`, `_transform`, `_weight`) are with them.
"""

import copy
import sys
import warnings
from typing import Any, Literal

import numpy as np
import qmcpy
from qmcpy.util import ParameterError, ParameterWarning

from .._arrays import Floats


def uses(instance: Any, method: str, *owners: type) -> bool:
    """Whether the instance has this method from one of these classes, not overridden."""
    function = getattr(getattr(instance, method, None), "__func__", None)
    return function is not None and any(function is getattr(o, method, None) for o in owners)


def samples_as(measure: Any, *owners: type) -> bool:
    return uses(measure, "_transform", *owners)


def is_stock(measure: Any, *owners: type) -> bool:
    """Whether it both samples and weighs as one of these classes."""
    return samples_as(measure, *owners) and uses(measure, "_weight", *owners)


def is_direct(measure: Any) -> bool:
    """Whether its samples are its own transform of the unit cube."""
    return measure.transform is measure and _keeps(
        measure, "_jacobian_transform_r", qmcpy.AbstractTrueMeasure
    )


def has_stock_f(integrand: Any) -> bool:
    """Whether its f is g at the samples of its true measure, times their weight."""
    owner = qmcpy.AbstractIntegrand
    return uses(integrand, "f", owner) and _keeps(integrand, "_g", owner)


def _keeps(instance: Any, method: str, owner: type) -> bool:
    return not hasattr(owner, method) or uses(instance, method, owner)


def has_weight(measure: Any) -> bool:
    return hasattr(measure, "_weight")


def weight(measure: Any, t: Floats) -> Floats:
    """The density of a true measure at the rows of t. SciPy's densities squeeze a single row."""
    return np.reshape(measure._weight(t), len(t))


def joint_of(wrapper: Any) -> Any:
    """What a `SciPyWrapper` was given, or None."""
    return getattr(wrapper, "_user_distrib_arg", None)


def is_student(joint: Any) -> bool:
    """Whether it is what `StudentT` wraps, with a `loc`, a `shape` and a `df`."""
    adapter = getattr(sys.modules[qmcpy.StudentT.__module__], "_StudentTAdapter", None)
    return type(joint) is adapter and all(hasattr(joint, name) for name in ("loc", "shape", "df"))


def _lacks(name: str, feature: str) -> str:
    return (
        f"qmcpy {qmcpy.__version__} lacks {name}, which slr_plugin needs for {feature}; upgrade "
        "slr-plugin, or install qmcpy 2.4."
    )


def attach_sampler(measure: Any, sampler: Any) -> None:
    if not hasattr(measure, "_parse_sampler"):
        raise ParameterError(_lacks("_parse_sampler", type(measure).__name__))
    measure._parse_sampler(sampler)


class IterationLog:
    """qmcpy's log of a run, which `get_iteration_log` and `trace_iterations` show."""

    def __init__(self, criterion: Any, data: Any, resume: Any) -> None:
        self._criterion, self._data = criterion, data
        make = getattr(criterion, "_make_trace_logger", None)
        self._logger = None if make is None else make()
        if make is None and getattr(criterion, "trace_iterations", False):
            message = _lacks("_make_trace_logger", "trace_iterations")
            warnings.warn(message, ParameterWarning, stacklevel=3)
        if resume is not None:
            data.iteration_history = copy.deepcopy(getattr(resume, "iteration_history", None))
            data._iter_count = getattr(resume, "_iter_count", None)

    def note(self, event: Literal["resume", "iteration"]) -> None:
        if self._logger is not None:
            getattr(self._logger, event)(self._data)

    def close(self) -> None:
        """Also adds qmcpy's own notes to the data: its version, and the names of the classes."""
        if hasattr(self._criterion, "_annotate_checkpoint_metadata"):
            self._criterion._annotate_checkpoint_metadata(self._data)
        for name in ("iteration_history", "history_df"):
            setattr(self._data, name, getattr(self._criterion, name, None))
        if self._logger is not None:
            self._logger.finalize()


# What that log sets on a criterion. It belongs to the last run, and so is not pickled.
LOG_ATTRIBUTES = ("iteration_history", "history_df", "_last_finalized_data")
