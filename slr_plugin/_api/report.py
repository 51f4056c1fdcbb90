"""Run the engine on each element of a call, and turn its outcomes into a value or a `Result`."""

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._checks import flag
from .._driver.request import Request
from .._driver.settings import Settings
from .._evaluation.regions import RegionMap
from .._evaluation.workers import open_pool
from .elements import Elements
from .elementwise import Run
from .functions import Functions
from .regions import box_in_x
from .result import ConvergenceWarning, Result, Step


def report(
    elements: Elements,
    functions: Functions,
    settings: Settings,
    full_output: bool,
    region: RegionMap | None = None,
) -> Any:
    full_output = full_output is not None and flag("full_output", full_output)
    settings.wants_error = settings.n is None or full_output or settings.progress
    with np.errstate(all="ignore"):
        # This checks the options against the measure, before any worker is started.
        first = Request(elements[0], settings)
        with open_pool(settings.workers, settings.store) as pool:
            run = Run(elements, first, functions, pool, full_output)
            if settings.progress:
                _with_progress_bar(run)
            else:
                run.all_elements()
        signed = partial(_signed, run, elements, functions.log)
        answer = _result(run, signed) if full_output else signed(run.ledger.estimate)
        if full_output and region is not None:
            answer = replace(answer, box=box_in_x(region, answer.box))
    if run.ledger.has_failed:
        warnings.warn(run.ledger.message, ConvergenceWarning, stacklevel=3)
    return answer


def _with_progress_bar(run: Run) -> None:
    """Count the evaluations and show the error, and end on those of the result."""
    from tqdm import tqdm

    def show(estimate: Values, error: Floats) -> None:
        # The evidence has no part in the tolerance, unless it is all that is being integrated.
        shown = error[..., int(run.likelihood is not None and error.shape[-1] > 1) :]
        bar.set_postfix_str(f"error={shown.max():.2g}", refresh=not run.ledger.shape)

    # Updates come in very different sizes, so only the clock decides when to redraw.
    with tqdm(unit=" evals", miniters=1) as bar:
        run.listener, (run.likelihood or run.g).on_evaluated = show, bar.update
        run.all_elements()
        bar.update(run.ledger.n_evals - bar.n)
        show(run.ledger.estimate, run.ledger.error)


def _shaped(run: Run, table: Values) -> Any:
    return run.ledger.shaped(table[:, int(run.likelihood is not None) :], run.g.shape or ())


def _signed(run: Run, elements: Elements, is_log: bool, table: Values) -> Any:
    """Each pair of reversed limits changes the sign, which cancels in a ratio."""
    is_reversed = elements.limits.is_reversed
    is_ratio = run.likelihood is not None or elements.conditional
    if is_reversed is not None and not is_ratio:
        is_negative = is_reversed.sum(axis=-1).reshape(-1, 1) % 2 == 1
        if is_negative.any():
            table = np.where(is_negative, table + np.pi * 1j if is_log else 0 - table, table)
    return _shaped(run, table)


def _result(run: Run, signed: Callable[[Values], Any]) -> Result:
    ledger = run.ledger
    assert ledger.box is not None
    estimate, error = signed(ledger.estimate), _shaped(run, ledger.error)
    history = [] if ledger.shape else ledger.worst.history[:-1]
    steps = [Step(n, signed(at[None]), _shaped(run, off[None])) for n, at, off in history]
    return Result(
        estimate=estimate,
        error=error,
        truncation_error=_shaped(run, ledger.truncation_error),
        status=ledger.worst.status,
        message=ledger.message,
        n_evals=ledger.n_evals,
        method=ledger.worst.method,
        box=ledger.box,
        decay=copy(run.worst_request.decay()),  # the measure keeps its own list
        # The last step is the result itself, and all there is for an array of parameters.
        history=(*steps, Step(ledger.n_evals, estimate, error)),
        log_evidence=run.likelihood and ledger.shaped(ledger.estimate[:, :1].real, ()),
        statuses=ledger.statuses.reshape(ledger.shape),
    )
