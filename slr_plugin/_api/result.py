"""What a user gets back: the `Result` record and the warning that goes with a failure."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.integrate import IntegrationWarning

from .._arrays import Floats
from .._decay import Decay
from .._driver.outcome import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConvergenceWarning(IntegrationWarning):
    """The tolerance was not met, or the integral does not exist. The text names the remedy."""


class Step(NamedTuple):
    """The state of a run after so many evaluations."""

    n_evals: int
    estimate: Any
    error: Any


@dataclass(frozen=True, eq=False)
class Result:
    """An integral, and how far to trust it.

    Attributes
    ----------
    estimate : float, complex or ndarray
        Has the shape of the distribution's parameters, followed by that of g's output. It is NaN
        where the integral diverges.
    error : float or ndarray
        An estimate of ``abs(estimate - truth)`` at about 99% confidence, truncation included.
        With ``log=True`` both are logarithms.
    truncation_error : float or ndarray
        The part of `error` that is due to mass beyond the rule's reach.
    status : {"converged", "not_converged", "divergent", "fixed"}
        "fixed" means that `n` was given. For an array of parameters, the worst of them all.
    message : str
        Why the run ended, and what to change if it failed.
    n_evals : int
        The number of points at which g was called, probes included.
    method : {"box", "graded", "sparse", "sliced", "sum", "gauss", "gauss-hermite"}
        The rule that gave the estimate. "sum" runs over discrete values, and the last is
        a fixed rule on the mode.
    box : ndarray, shape (2, d)
        ``lower, upper = result.box``: how far the rule reached, measured along its axes.
    decay : ExponentialDecay, PolynomialDecay, a list of them, or None
        The decay that was given, read off the family or found by probing.
    history : tuple of (n_evals, estimate, error)
        One named tuple for each refinement.
    log_evidence : float, ndarray or None
        log E[L] if `log_likelihood` was given, in the shape of the parameters.
    statuses : ndarray of str
        The status of each element, in the shape of the parameters, bounds and `args` together.
    """

    estimate: Any
    error: Any
    truncation_error: Any
    status: Status
    message: str
    n_evals: int
    method: str
    box: Floats = field(repr=False)
    decay: Decay | list[Decay] | None = field(repr=False)
    history: tuple[Step, ...] = field(repr=False)
    log_evidence: Any = None
    statuses: Any = field(default=None, repr=False)

    def __repr__(self) -> str:
        rows = {
            "estimate": str(self.estimate),
            "error": _brief(self.error),
            "truncation_error": _brief(self.truncation_error),
            "status": self.status,
            "message": self.message,
            "n_evals": str(self.n_evals),
            "method": self.method,
        }
        if self.log_evidence is not None:
            rows["log_evidence"] = str(self.log_evidence)
        indent = "\n" + " " * 20
        lines = (f"{name:>18}: " + text.replace("\n", indent) for name, text in rows.items())
        return "\n".join(["Result", *lines])

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the estimated error against the evaluations on `ax`, or on new axes.

        Of several outputs it shows the largest error. `style` goes to ``Axes.plot``. This needs
        matplotlib, which the extra ``plot`` installs.
        """
        ax = axes(ax)
        evals = np.array([step.n_evals for step in self.history])
        errors = np.array([np.max(step.error) for step in self.history])
        shown = np.isfinite(errors) & (errors > 0)
        style.setdefault("marker", "o")
        ax.plot(evals[shown], errors[shown], **style)
        if shown.any():
            ax.set(xscale="log", yscale="log")
        ax.set(xlabel="evaluations", ylabel="estimated error")
        return ax


def axes(given: "Axes | None") -> "Axes":
    if given is not None:
        if not hasattr(given, "fill_between"):
            raise TypeError(
                f"ax={given!r} is not an Axes of matplotlib; pass one, or leave it out."
            )
        return given
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "plot needs matplotlib: pip install matplotlib, or install slr-plugin with its extra "
            "[plot]."
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def _brief(error: Any) -> str:
    return np.array2string(np.asarray(error), formatter={"float_kind": "{:.2g}".format})
