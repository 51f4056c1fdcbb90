"""Draw the README's picture: the true error of fixed rules beside qmcpy's points."""

import argparse
from pathlib import Path

import numpy as np
import problems
import qmcpy
from benchmarks.contenders import true_measure
from matplotlib.figure import Figure

import slr_plugin as slr

PANELS = {
    "Finite smoothness: Π(1 + |x|^2.6), two normals": problems.f2(2, 2.6),
    "Heavy tails: Π(1 + x²), three t(5) variables": problems.student_moments(3, 5),
}


def ours(problem, n, seed):
    return slr.expect(problem.dist, problem.g, n=n, rng=seed)


def theirs(kind, transform):
    def rule(problem, n, seed):
        sampler = kind(problem.dimension, seed=seed)
        integrand = qmcpy.CustomFun(true_measure(sampler, problem.dist), problem.g)
        return integrand.f(sampler(n), periodization_transform=transform).mean()

    return rule


RULES = {
    "qmcpy lattice": theirs(qmcpy.Lattice, "BAKER"),
    "qmcpy Sobol' net": theirs(qmcpy.DigitalNetB2, "NONE"),
    "slr_plugin": ours,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer nodes and seeds")
    parser.add_argument("--output", type=Path, default=Path("convergence.png"))
    arguments = parser.parse_args()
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
    figure.savefig(arguments.output, dpi=110)
    print(f"Wrote {arguments.output}")


if __name__ == "__main__":
    main()
