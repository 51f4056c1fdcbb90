"""Redraw the four convergence figures of Nuyens and Suzuki, add a heavy-tailed one, print orders.

Needs matplotlib: install slr-plugin[plot].
"""

import math
from collections.abc import Sequence

import numpy as np
from figure_files import parse_arguments, save
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper_experiments import HEAVY_TAILED, Curve, f1, f2, gauss_hermite_rules, scaled_rules

SIGMAS = (0.6, 1.6, 2.6)

# A fitted order more than this below the theorem's is reported as short.
SHORTFALL = 0.1

PARTS = ("truncation", "lattice cubature", "Sobol' cubature")
STYLES = {
    "lattice": "C0o-",
    "Sobol'": "C1s-",
    "tensor GH": "C2^-",
    "sparse GH": "C4v-",
    "truncation": "C3.-",
    "lattice cubature": "C0o-",
    "Sobol' cubature": "C1s-",
}


def paper_figure(name: str, d: int, sizes: Sequence[int], start: int) -> Figure:
    """Total errors above, their parts below, one column a smoothness. Prints a row for each."""
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    figure.suptitle(f"{name}, d = {d}")
    axes = figure.subplots(2, len(SIGMAS), sharex=True, sharey="col")
    for sigma, (top, bottom) in zip(SIGMAS, axes.T, strict=True):
        f = {"f1": f1, "f2": f2}[name](d, sigma)
        curves = scaled_rules(f, sizes)
        if name == "f2":
            curves |= gauss_hermite_rules(d, sigma, sizes)
        for label, curve in curves.items():
            draw(bottom if label in PARTS else top, curve, label, STYLES[label])
        draw_slope(top, curves["lattice"], f.smoothness, start)
        top.set_title(f"σ = {sigma}, α = {f.smoothness}")
        bottom.set_xlabel("nodes n")

        lattice = curves["lattice"]
        columns = ("lattice", "truncation", "lattice cubature", "Sobol'", "tensor GH", "sparse GH")
        orders = [curves[key].order(start) if key in curves else math.nan for key in columns]
        row(
            name, d, f.smoothness, *orders, f"{lattice.error[-1]:.0e}", gap(orders[0], f.smoothness)
        )
    for left, label in zip(axes[:, 0], ["relative error", "its parts"], strict=True):
        left.set_ylabel(label)
        left.legend(fontsize="small", loc="lower left")
    return figure


def heavy_tailed_figure(sizes: Sequence[int], start: int) -> Figure:
    """One panel for each g. Prints a row for each rule."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle("Two independent Student t variables, 5 degrees of freedom")
    axes = figure.subplots(1, len(HEAVY_TAILED), sharey=True)
    for ax, (name, problem) in zip(axes, HEAVY_TAILED.items(), strict=True):
        predictions = [*problem.predicted_orders(), math.nan]
        curves = problem.curves(sizes).items()
        for (label, curve), predicted in zip(curves, predictions, strict=True):
            draw(ax, curve, label, "ko-" if label == "default" else "o-")
            order = curve.order(start)
            row(name, label, predicted, order, f"{curve.error[-1]:.0e}", gap(order, predicted))
        ax.set(title=f"g = {name}, β = {problem.decay.beta:g}", xlabel="nodes n")
        ax.legend(fontsize="small")
    axes[0].set_ylabel("relative error")
    return figure


def draw(ax: Axes, curve: Curve, label: str, style: str) -> None:
    # A logarithmic axis cannot show an error that rounds to zero.
    error = np.maximum(curve.error, 1e-16)
    ax.loglog(curve.n, error, style, label=label, markersize=3, linewidth=1)
    ax.set_xscale("log", base=2)
    ax.grid(True, color="0.9")


def draw_slope(ax: Axes, curve: Curve, order: float, start: int) -> None:
    """A line of the predicted slope through the middle of the points that are fitted."""
    fitted = curve.fitted(start)
    n, error = curve.n[fitted].astype(float), curve.error[fitted]
    ax.plot(n, np.median(error * n**order) / n**order, "k:", label="order α", linewidth=1)


def gap(order: float, predicted: float) -> str:
    return f"{predicted - order:.2f}" if order < predicted - SHORTFALL else ""


def row(*cells: object) -> None:
    texts = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("| " + " | ".join("" if text == "nan" else text for text in texts) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse_arguments(argv, __doc__, quick="stop at 2^14 nodes, not 2^22")
    first, last = (8, 14) if arguments.quick else (12, 22)
    sizes, start = [2**m for m in range(8, last + 1)], 2**first

    print(f"Orders fitted over n = 2^{first} to 2^{last}, leaving out errors at rounding level.")
    print(f'"short by" is filled where the lattice is more than {SHORTFALL} below Theorem 1.')
    if arguments.quick:
        print("So few nodes show the start of each curve, not its final order.")
    ends = (f"error at 2^{last}", "short by")
    rivals = ("Sobol'", "tensor GH", "sparse GH")
    header("f", "d", "α", "lattice", "truncation", "cubature", *rivals, *ends)
    for name in ("f1", "f2"):
        for d in (2, 3):
            path = arguments.output / f"paper-{name}-d{d}.png"
            save(paper_figure(name, d, sizes, start), path, arguments.quick)
    header("g", "rule", "Theorem 1", "fitted", *ends)
    path = arguments.output / "paper-heavy-tails.png"
    save(heavy_tailed_figure(sizes, start), path, arguments.quick)
    print(f"\nThe figures are in {arguments.output}.")


if __name__ == "__main__":
    main()
