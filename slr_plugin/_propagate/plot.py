"""The picture of a distribution function."""

from typing import TYPE_CHECKING

from .._arrays import Floats
from .answer import Answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(ax: "Axes", curves: list[tuple[Floats, Answer]]) -> "Axes":
    for k, (t, found) in enumerate(curves):
        (line,) = ax.plot(t, found.estimate, linewidth=1, label=f"output {k}")
        band = (found.estimate - found.error).clip(0), (found.estimate + found.error).clip(max=1)
        ax.fill_between(t, *band, color=line.get_color(), alpha=0.3, linewidth=0)
    ax.set(xlabel="t", ylabel="P(g(X) ≤ t)")
    if len(curves) > 1:
        ax.legend()
    return ax
