"""Error against evaluations: this rule beside chaospy's Gaussian, sparse and Clenshaw-Curtis rules.

Needs chaospy and matplotlib: install slr-plugin[chaospy,plot].
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import chaospy
import numpy as np
from figure_files import parse_arguments, save
from matplotlib.figure import Figure
from scipy import special

import slr_plugin as slr

# Errors below this are rounding, and are drawn at it.
FLOOR = 1e-16


@dataclass(frozen=True)
class Problem:
    title: str
    dist: chaospy.Distribution
    g: Callable[[np.ndarray], np.ndarray]  # of nodes (d, m)
    exact: float


PROBLEMS = [
    Problem(
        "analytic: exp(Σx/2), 3 normals",
        chaospy.Iid(chaospy.Normal(), 3),
        lambda x: np.exp(x.sum(axis=0) / 2),
        math.exp(3 / 8),
    ),
    Problem(
        "rough: Π(1 + |x|^2.6), 2 normals",
        chaospy.Iid(chaospy.Normal(), 2),
        lambda x: (1 + np.abs(x) ** 2.6).prod(axis=0),
        (1 + 2**1.3 * math.gamma(1.8) / math.sqrt(math.pi)) ** 2,
    ),
    Problem(
        "peaked: Π 1/(1 + 4x²), 3 normals",
        chaospy.Iid(chaospy.Normal(), 3),
        lambda x: (1 / (1 + 4 * x * x)).prod(axis=0),
        (math.sqrt(math.pi / 8) * special.erfcx(math.sqrt(1 / 8))) ** 3,
    ),
    Problem(
        "heavy tails: Π√(1 + x²/3), 2 Student t(3)",
        chaospy.Iid(chaospy.StudentT(3), 2),
        lambda x: np.sqrt(1 + x * x / 3).prod(axis=0),
        (4 / math.pi) ** 2,
    ),
]

Rules = Iterator[tuple[np.ndarray, np.ndarray]]
Curve = list[tuple[int, float]]

STYLES = {
    "scaled lattice": "C0o-",
    "Gaussian": "C1s-",
    "sparse Gaussian": "C2^-",
    "Clenshaw-Curtis": "C3v-",
}


def rules(dist: chaospy.Distribution, budget: int, quick: bool) -> dict[str, Rules]:
    """Each method's rules by size. chaospy takes seconds to build one of a high Gaussian order."""

    def tensor(orders: list[int]) -> list[int]:
        return [order for order in orders if (order + 1) ** len(dist) <= budget]

    def built(orders: list[int], **options: object) -> Rules:
        return (chaospy.generate_quadrature(order, dist, **options) for order in orders)

    gaussian = [1, 2, 7] if quick else [1, 2, 3, 5, 7, 11, 15, 23, 31, 39, 63]
    nested = [2, 14, 62] if quick else [2, 4, 8, 14, 22, 30, 38, 62, 90, 126, 180, 254]
    sizes = [2**exponent for exponent in range(4, budget.bit_length())]
    return {
        "scaled lattice": (slr.generate_quadrature(n, dist) for n in sizes),
        "Gaussian": built(tensor(gaussian), rule="gaussian"),
        "sparse Gaussian": built(gaussian[: 2 if quick else 8], rule="gaussian", sparse=True),
        "Clenshaw-Curtis": built(tensor(nested), rule="clenshaw_curtis"),
    }


def curve(problem: Problem, sequence: Rules, budget: int) -> tuple[Curve, bool]:
    """Evaluations and relative errors within the budget, and whether a rule could not be built."""
    points: Curve = []
    try:
        for nodes, weights in sequence:
            if len(weights) > budget:
                break
            error = abs(problem.g(nodes) @ weights / problem.exact - 1)
            points.append((len(weights), max(float(error), FLOOR)))
    except np.linalg.LinAlgError:
        # A Gaussian rule is built from moments, and a heavy tail has only the first few.
        return points, True
    return points, False


def cell(points: Curve, budget: int) -> str:
    within = [f"{error:.0e} ({n})" for n, error in points if n <= budget]
    return within[-1] if within else "-"


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse_arguments(argv, __doc__, quick="low orders, and at most 2^12 nodes")
    budgets = [2**8, 2**12] if arguments.quick else [2**8, 2**12, 2**16]

    figure = Figure(figsize=(10, 7), layout="constrained")
    print("Relative error (evaluations) of the largest rule within each budget")
    for problem, axes in zip(PROBLEMS, figure.subplots(2, 2, sharex=True).flat, strict=True):
        print(f"\n{problem.title}\n{'':18}" + "".join(f"{f'<= {n}':>16}" for n in budgets))
        for name, sequence in rules(problem.dist, budgets[-1], arguments.quick).items():
            points, failed = curve(problem, sequence, budgets[-1])
            note = " (no higher order)" if failed else ""
            print(f"  {name:16}" + "".join(f"{cell(points, n):>16}" for n in budgets) + note)
            axes.loglog(*zip(*points, strict=True), STYLES[name], markersize=4, label=name + note)
        axes.set_title(problem.title)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.supxlabel("evaluations")
    figure.supylabel("relative error")
    path = arguments.output / "chaospy-comparison.png"
    save(figure, path, arguments.quick)
    print(f"\nWrote {path}")


if __name__ == "__main__":
    main()
