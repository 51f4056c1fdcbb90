"""The command line and the PNG files of the examples that draw figures into a folder."""

import argparse
import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image


def parse_arguments(argv: Sequence[str] | None, description: str, quick: str) -> argparse.Namespace:
    """Read --quick, which `quick` describes, and --output, whose folder is made."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help=quick)
    parser.add_argument(
        "--output", type=Path, default=Path("figures"), help="folder for the PNGs (%(default)s)"
    )
    arguments = parser.parse_args(argv)
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output {arguments.output}: {error.strerror}; name a writable folder.")
    return arguments


def save(figure: Figure, path: Path, draft: bool) -> None:
    """A palette makes the file a third of the size, which matters for those kept in the docs."""
    if draft:  # fitting the margins and typesetting the ticks take most of the time
        figure.set_layout_engine(None)
        figure.subplots_adjust(left=0.09, right=0.98, bottom=0.14, top=0.86, wspace=0.3, hspace=0.3)
        for axes in figure.axes:
            axes.minorticks_off()
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:g}")
                axis.get_major_locator().set_params(numticks=4)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    image = Image.open(buffer).convert("RGB")
    image.quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=not draft)
