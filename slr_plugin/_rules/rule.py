"""What the driver knows of a rule. Arrays have one entry for each output of g."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from .._arrays import EPS, Floats, Values
from .._evaluation.evaluator import Evaluator
from .._lattice.vectors import GeneratingVector
from .._scaling import Graded
from .._survey.tails import Remainder

# What summing leaves, relative to the integral of |g|.
_ROUNDING = 8 * EPS


@dataclass(frozen=True)
class Task:
    """What a rule works with."""

    evaluator: Evaluator
    rng: np.random.Generator
    vector: GeneratingVector
    # False over plain volume, where g brings its own decay.
    has_density: bool = True
    smoothness: float | None = None
    # An estimate is provisional until g was called at so many nodes, spread as the measure is.
    min_evals: int = 0
    # How many digits of the integral of |g| are asked for, given a rough value and magnitude.
    digits: Callable[[Values, Floats], float] = lambda value, magnitude: 3.0


@dataclass(frozen=True)
class Estimate:
    value: Values
    # The integral of |g|.
    magnitude: Floats
    # The error that more nodes reduce, the error that a wider rule reduces, and the rest.
    cubature: Floats
    truncation: Floats | float = 0.0
    remainder: Remainder = field(default_factory=Remainder)
    # The relative error of the density itself.
    density_error: float = 0.0
    # Not to be believed yet, however small its error: unconfirmed, or short of `min_evals`.
    is_provisional: bool = False

    @cached_property
    def reducible(self) -> Floats:
        """The error that `Rule.improve` works on."""
        return self.cubature + self.truncation

    @cached_property
    def irreducible(self) -> Floats:
        return self.remainder.error + (self.density_error + _ROUNDING) * self.magnitude

    @cached_property
    def error(self) -> Floats:
        return self.reducible + self.irreducible

    @cached_property
    def exists(self) -> np.ndarray:
        """False for the outputs that diverge."""
        return ~np.broadcast_to(self.remainder.divergent, self.error.shape)


class Stuck(Exception):
    """A rule can do no better, for a reason other than the budget. Never reaches the user."""

    def __init__(self, reason: Literal["tail", "vector", "unsuited", "waves"]) -> None:
        self.reason = reason


class Rule(ABC):
    """A cubature rule in progress. It has an estimate from the moment that it is made.

    A `target` is the reducible error that each output may keep, and is infinite for the outputs
    that need no more work.
    """

    # The name that `Result.method` reports.
    method: str
    estimate: Estimate
    # For the audit. A lattice tells how its nodes are spread, and a rule with a model of g tells
    # what that leaves unexplained at the pilot's wide probes.
    coverage: Graded | None = None
    misfit: Floats | None = None
    # How many points stand a chance of meeting a feature of g; zero if only its calls can tell.
    nodes: int = 0
    # The y of the point that weighed most in its latest step.
    heaviest: Floats | None = None

    @abstractmethod
    def forecast(self, target: Floats) -> float:
        """About how many more evaluations an estimate within `target` takes; inf if hopeless."""

    @abstractmethod
    def improve(self, target: Floats) -> None:
        """Take one step, which costs well under the forecast unless it is the last.

        If the target is met already, the step looks more closely at g. A rule that raises `Stuck`
        or `OutOfEvaluations` keeps a valid estimate.
        """

    @abstractmethod
    def outline(self) -> Floats:
        """Points x, as columns, whose extremes bound the nodes along the axes."""

    def diagnose(self) -> Remainder:
        """Once a run has failed: look whether the integral diverges."""
        return Remainder()
