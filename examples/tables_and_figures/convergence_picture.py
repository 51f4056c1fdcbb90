"""Draw the README's picture: the true error of fixed rules beside qmcpy's points."""

import math
from typing import Any, NamedTuple

import numpy as np
import qmcpy
from figure_files import parse_arguments, save
from matplotlib.figure import Figure
from scipy import stats

import slr_plugin as slr


class Product(NamedTuple):
    """The mean of Π(1 + |x_j|^power) over independent marginals."""

    dist: list[Any]
    power: float
    exact: float

    def g(self, x):
        return (1 + np.abs(x) ** self.power).prod(axis=-1)


PANELS = {
    "Finite smoothness: Π(1 + |x|^2.6), two normals": Product(
        [stats.norm()] * 2, 2.6, (1 + 2**1.3 * math.gamma(1.8) / math.sqrt(math.pi)) ** 2
    ),
    "Heavy tails: Π(1 + x²), three t(5) variables": Product([stats.t(5)] * 3, 2, (1 + 5 / 3) ** 3),
}


def ours(problem, n, seed):
    return slr.expect(problem.dist, problem.g, n=n, rng=seed)


def theirs(kind, transform):
    def rule(problem, n, seed):
        sampler = kind(len(problem.dist), seed=seed)
        integrand = qmcpy.CustomFun(qmcpy.SciPyWrapper(sampler, problem.dist), problem.g)
        return integrand.f(sampler(n), periodization_transform=transform).mean()

    return rule


RULES = {
    "qmcpy lattice": theirs(qmcpy.Lattice, "BAKER"),
    "qmcpy Sobol' net": theirs(qmcpy.DigitalNetB2, "NONE"),
    "scaled lattice rule": ours,
}


def main(argv=None):
    arguments = parse_arguments(argv, __doc__, quick="fewer nodes and seeds")
    sizes = 2 ** np.arange(6, 10 if arguments.quick else 19)
    seeds = range(2 if arguments.quick else 9)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplots(1, len(PANELS), sharey=True)
    for ax, (title, problem) in zip(axes, PANELS.items(), strict=True):
        for (label, rule), marker in zip(RULES.items(), "s^o", strict=True):
            values = np.array([[rule(problem, int(n), seed) for seed in seeds] for n in sizes])
            errors = np.median(np.abs(values / problem.exact - 1), axis=1)
            ax.loglog(sizes, errors.clip(1e-16), marker=marker, markersize=4, label=label)
        ax.set_title(title, fontsize=10)
        ax.set_xlabel("nodes")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel(f"relative error, median of {len(seeds)} seeds")
    axes[0].legend()
    path = arguments.output / "convergence.png"
    save(figure, path, arguments.quick)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
