"""`expect` and `decay_of`: the front door for distributions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._decay import Decay
from .._driver.settings import Method, Settings
from .._evaluation.workers import Workers
from .._lattice.vectors import VectorLike
from .._measures.sources.reading import read, read_one
from .bounds import restricted
from .report import report


def expect(
    dist: Any,
    g: Callable[..., Any] | None = None,
    *,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    conditional: bool = False,
    points: ArrayLike | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_evals: int | None = None,
    n: int | None = None,
    smoothness: float | None = None,
    decay: Decay | list[Decay] | None = None,
    method: Method = "auto",
    generating_vector: VectorLike = None,
    rng: Any = None,
    vectorized: bool | None = None,
    workers: Workers = None,
    progress: bool = False,
    full_output: bool = False,
) -> Any:
    """Compute E[g(X)] for X drawn from `dist`.

    Parameters
    ----------
    dist
        A frozen continuous SciPy distribution or a list of independent ones,
        ``multivariate_normal``, ``multivariate_t``, one of SciPy's newer random variables, or a
        chaospy distribution. Array parameters give an array of results.
    g : callable, optional
        Gets shape (n,) for one variable and (n, d) for several, and returns (n,) or (n, ...), real
        or complex. A function written for one point works too, more slowly. Default: the identity.
    lb, ub : float or array, optional
        Integrate over ``lb <= x <= ub`` only. For independent variables: one bound for each.
    conditional : bool
        Divide by the probability of that set.
    points : sequence of float, optional
        Where g has jumps or kinks; for one variable only.
    rtol, atol : float, optional
        Refine until ``error <= max(atol, rtol * abs(estimate))``. With neither, the tolerance is
        relative to ``E abs(g)``: 1e-9 for one variable, and looser for more.
    max_evals : int, optional
        The most points at which g is called, for each element of the parameters. Default: 2**23.
    n : int, optional
        Use one fixed rule of at most n <= 2**30 nodes instead of refining. It is rounded down to a
        power of two unless `generating_vector` is given.
    smoothness : float, optional
        The paper's α, the order to aim for. It sizes a fixed box and limits the grading.
    decay : ExponentialDecay, PolynomialDecay or a list of them, optional
        Sizes the box in place of ``decay_of(dist)``.
    method : {"auto", "box", "graded"}
        "box" is the paper's Algorithm 1; "graded" crowds the nodes towards the mass.
    generating_vector : sequence of int or path, optional
    rng : int or numpy.random.Generator, optional
        Seeds the random shifts. Without it, the same call gives the same bits.
    vectorized : bool, optional
        Whether g takes a batch. By default a few calls find out.
    workers : int or map-like callable, optional
        Evaluate g in so many processes (-1: one for each core), or through the given map.
    progress : bool
        Show the evaluations and the current error.
    full_output : bool
        Return a `Result` instead of the value.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is not met, or the expectation does not exist (the value is then NaN).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> round(expect(stats.t(3), np.square), 8)
    3.0
    >>> round(expect(stats.norm(), lb=8, conditional=True), 6)
    8.121368
    >>> round(expect([stats.gamma(2), stats.norm(3)], lambda x: x[:, 0] * x[:, 1]), 6)
    6.0
    """
    settings = Settings(
        rtol, atol, max_evals, n, smoothness, decay, method,
        generating_vector, rng, vectorized, workers, progress,
    )  # fmt: skip
    if conditional not in (True, False):
        raise ValueError(f"conditional={conditional!r} is not a flag; pass True or False.")
    if g is None:
        g, settings.vectorized = np.asarray, True
    with np.errstate(all="ignore"):
        elements = restricted(read(dist), lb, ub, conditional, points)
    return report(elements, elements.shape, g, "g", settings, full_output)


def decay_of(dist: Any) -> Decay | list[Decay]:
    """How fast the density of `dist` falls, in its slower tail and in the units of x.

    Known families are read from a table and the rest are probed, which gives a few digits. A
    density on a bounded interval gets a normal law of about its width. A list of marginals gives
    a list of decays.

    >>> from scipy import stats
    >>> decay_of(stats.norm(0, 2))
    ExponentialDecay(beta=0.125, q=2.0)
    >>> decay_of([stats.logistic(0, 2), stats.t(5)])
    [ExponentialDecay(beta=0.5, q=1.0), PolynomialDecay(beta=6.0)]
    """
    with np.errstate(all="ignore"):
        decay = read_one(dist, "decay_of").decay
    return [decay] if isinstance(dist, list | tuple) and not isinstance(decay, list) else decay
