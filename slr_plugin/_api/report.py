"""Run the engine on each element of a call, and turn its outcomes into a value or a `Result`."""

import warnings
from copy import copy
from typing import Any

import numpy as np

from .._arrays import Values
from .._checks import flag
from .._driver.request import Request
from .._driver.settings import Settings
from .._evaluation.workers import open_pool
from .bounds import Elements
from .elementwise import ReadLines, Run
from .functions import Functions
from .progress import progress_bar
from .result import ConvergenceWarning, Result, Step
from .volumes import Volumes


def report(
    elements: Elements | Volumes,
    read_lines: ReadLines,
    functions: Functions,
    settings: Settings,
    full_output: bool,
) -> Any:
    full_output = full_output is not None and flag("full_output", full_output)
    with np.errstate(all="ignore"):
        # This checks the options against the measure, before any worker is started.
        first = Request(elements[0], settings)
        with open_pool(settings.workers, settings.store) as pool:
            run = Run(elements, first, functions, pool, full_output)
            with progress_bar(run, settings):
                run.all_elements(read_lines)
        answer = _result(run) if full_output else _shaped(run, run.tally.estimate)
    if run.tally.has_failed:
        warnings.warn(run.tally.message, ConvergenceWarning, stacklevel=3)
    return answer


def _shaped(run: Run, table: Values) -> Any:
    return run.tally.shaped(table[:, int(run.likelihood is not None) :], run.g.shape or ())


def _result(run: Run) -> Result:
    tally = run.tally
    assert tally.box is not None
    estimate, error = _shaped(run, tally.estimate), _shaped(run, tally.error)
    history = [] if tally.shape else tally.worst.history[:-1]
    steps = [Step(n, _shaped(run, at[None]), _shaped(run, off[None])) for n, at, off in history]
    return Result(
        estimate=estimate,
        error=error,
        truncation_error=_shaped(run, tally.truncation_error),
        status=tally.worst.status,
        message=tally.message,
        n_evals=tally.n_evals,
        method=tally.worst.method,
        box=tally.box,
        decay=copy(run.worst_request.decay()),  # the measure keeps its own list
        # The last step is the result itself, and all there is for an array of parameters.
        history=(*steps, Step(tally.n_evals, estimate, error)),
        log_evidence=run.likelihood and tally.shaped(tally.estimate[:, :1].real, ()),
        statuses=tally.statuses.reshape(tally.shape),
    )
