"""Run the engine on each problem of a call, and turn its outcomes into a value or a `Result`."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._driver.outcome import Outcome
from .._driver.problem import Problem
from .._driver.settings import Settings
from .._driver.solve import solve
from .._evaluation.integrand import Integrand
from .._evaluation.workers import open_pool
from .._measures.lebesgue import Lebesgue
from .._measures.measure import Measure
from .result import ConvergenceWarning, Result, Step

_SEVERITY = ("fixed", "converged", "not_converged", "divergent")


def report(
    measures: Iterable[Measure | Lebesgue],
    batch: tuple[int, ...],
    function: Callable[..., Any],
    name: str,
    settings: Settings,
    full_output: bool,
) -> Any:
    """Integrate `function` over each measure of an array of shape `batch`."""
    if not callable(function):
        raise TypeError(f"{name}={function!r} is not callable; pass a function of x.")
    outcomes, counts = [], []
    vectorized, output = settings.vectorized, None
    with np.errstate(all="ignore"):
        # Building every problem first lets a bad parameter fail before any long work.
        problems = [Problem(measure, settings) for measure in measures]
        with open_pool(settings.workers) as pool:
            for problem in problems:
                integrand = Integrand(function, name, vectorized, pool)
                integrand.shape = output
                outcomes.append(solve(problem, integrand))
                counts.append(integrand.n_evals)
                vectorized, output = integrand.vectorized, integrand.shape
        worst = max(range(len(outcomes)), key=lambda k: _SEVERITY.index(outcomes[k].status))
        status, message = outcomes[worst].status, outcomes[worst].message
        failed = status in ("not_converged", "divergent")
        if failed and batch:
            message = f"At index {tuple(map(int, np.unravel_index(worst, batch)))}: {message}"

        def shaped(parts: list[Values]) -> Any:
            return _shaped(parts, batch, output or ())

        answer = estimate = shaped([each.estimate for each in outcomes])
        if full_output:
            error = shaped([each.error for each in outcomes])
            history = [] if batch else outcomes[0].history
            steps = [Step(n, shaped([value]), shaped([bound])) for n, value, bound in history]
            answer = Result(
                estimate=estimate,
                error=error,
                truncation_error=shaped([each.truncation_error for each in outcomes]),
                status=status,
                message=message,
                n_evals=sum(counts),
                method=outcomes[worst].method,
                box=_box(outcomes, problems[0].measure.n_variables),
                decay=problems[worst].decay(),
                # The last step is the result itself, and all there is for an array of parameters.
                history=(*steps[:-1], Step(sum(counts), estimate, error)),
            )
    if failed:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return answer


def _shaped(parts: list[Values], batch: tuple[int, ...], output: tuple[int, ...]) -> Any:
    if not batch and not output:
        return parts[0].item()
    size = int(np.prod(output))
    return np.array([np.broadcast_to(part, size) for part in parts]).reshape(batch + output)


def _box(outcomes: list[Outcome], n_variables: int) -> Floats:
    points = [part for each in outcomes for part in each.outline()]
    x = np.hstack(points) if points else np.full((n_variables, 1), np.nan)
    return np.stack([np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)])
