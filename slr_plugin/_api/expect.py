"""`expect` and `decay_of`: the front door for distributions."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag
from .._decay import Decay
from .._driver.settings import Method, Settings
from .._evaluation.workers import Workers
from .._lattice.vectors import VectorLike
from .._measures.sources.reading import read, read_one
from .elements import Distributions
from .functions import read_functions
from .report import report


def expect(
    dist: Any,
    g: Callable[..., Any] | None = None,
    *,
    lb: ArrayLike | Mapping[str, ArrayLike] | None = None,
    ub: ArrayLike | Mapping[str, ArrayLike] | None = None,
    conditional: bool = False,
    points: ArrayLike | None = None,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    log: bool = False,
    log_likelihood: Callable[..., Any] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_evals: int | None = None,
    min_evals: int | None = None,
    n: int | None = None,
    smoothness: float | None = None,
    decay: Decay | list[Decay] | None = None,
    method: Method = "auto",
    generating_vector: VectorLike = None,
    rng: Any = None,
    vectorized: bool | None = None,
    workers: Workers = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = False,
    full_output: bool = False,
) -> Any:
    """Compute E[g(X)] for X drawn from `dist`.

    Parameters
    ----------
    dist
        A frozen SciPy distribution, continuous or discrete, joint or not; one of SciPy's newer
        random variables; a chaospy distribution; statsmodels' ``CopulaDistribution``; or a list
        or a dict of independent ones, in which a number is a constant. Array parameters give an
        array of results.
    g : callable, optional
        Gets shape (n,) for one variable, (n, d) for several and (n, p, p) for a random matrix, and
        returns (n,) or (n, ...), real or complex. It may instead take one argument for each
        variable, and gets those of a dict by name. A function written for one point works too,
        more slowly, and so does a chaospy polynomial. Default: the identity.
    lb, ub : float, array or dict, optional
        Integrate over ``lb <= x <= ub`` only. For several variables the last axis runs over them,
        or a dict names them. ``lb > ub`` changes the sign, and is an error for a joint law.
    conditional : bool
        Divide by the probability of that set.
    points : sequence of float, optional
        Where g has jumps or kinks; for one variable only.
    args : tuple, optional
        Further arguments of g and of `log_likelihood`. They broadcast with the parameters and the
        bounds, and each arrives with shape (n,): one entry for each point.
    kwargs : dict, optional
        Values that reach g and `log_likelihood` whole, by keyword, such as a vector of parameters.
    log : bool
        g returns the logarithm of the integrand, and the logarithm of the integral comes back.
        The error of that logarithm is held to ``max(atol, rtol)``.
    log_likelihood : callable, optional
        log L, of shape (n,). Return the posterior mean E[g·L] / E[L], with the tolerance on that
        ratio. `Result.log_evidence` is then log E[L].
    rtol, atol : float, optional
        Refine until ``error <= max(atol, rtol * abs(estimate))``. With neither, the tolerance is
        relative to ``E abs(g)``: 1e-9 for one variable, and looser for more.
    max_evals : int, optional
        The most points at which g is called, for each element of the parameters. Default: 2**23.
    min_evals : int, optional
        Call g at so many nodes at least, spread as `dist` is, however smooth g looks.
    n : int, optional
        Use one fixed rule of at most n <= 2**30 nodes instead of refining. It is rounded down to a
        power of two unless `generating_vector` is given. With `log` or `log_likelihood` the rule
        is centred on the mode.
    smoothness : float, optional
        The paper's α, the order to aim for. It sizes a fixed box and limits the grading.
    decay : ExponentialDecay, PolynomialDecay or a list of them, optional
        Sizes the box in place of ``decay_of(dist)``.
    method : {"auto", "box", "graded", "sparse", "sliced", "gauss"}
        "box" is the paper's Algorithm 1, and "graded" a lattice that crowds its nodes towards the
        mass. "sparse" interpolates a smooth g on a sparse grid of Leja nodes, and "sliced" locates
        a jump or a kink along lines. "gauss" is the distribution's own Gauss rule, with `n`.
    generating_vector : sequence of int or path, optional
    rng : int or numpy.random.Generator, optional
        Seeds the random shifts. Without it, the same call gives the same bits.
    vectorized : bool, optional
        Whether g takes a batch. By default a few calls find out.
    workers : int or map-like callable, optional
        Evaluate g in so many processes (-1: one for each core), or through the given map.
    store : path, optional
        A file that keeps every point and value as soon as g returns it. A point that is found
        there is not run again.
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
        generating_vector, rng, vectorized, workers, progress, min_evals, store,
    )  # fmt: skip
    conditional = flag("conditional", conditional)
    with np.errstate(all="ignore"):
        batch = read(dist) if n is None or method == "box" else read(dist).steady
        functions = read_functions(
            "g", g, batch.variables, args, kwargs, log, vectorized, log_likelihood
        )
        elements = Distributions(dist, batch, (lb, ub, points), conditional, functions.shapes)
    return report(elements, functions, settings, full_output)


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
    if isinstance(decay, list):
        return list(decay)
    return [decay] if isinstance(dist, list | tuple | Mapping) else decay
