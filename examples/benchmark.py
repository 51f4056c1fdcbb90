"""Measure slr_plugin beside qmcpy, SciPy and sparse grids, and print the tables in Markdown.

Needs the extra `chaospy`. The sparse grids are Tasmanian's if that is installed, and otherwise
chaospy's, which are kept small. The full run takes about 25 minutes; --quick takes a few.
"""

import argparse
import os
import platform
import time
from importlib import metadata

from benchmarks import (
    contenders,
    honesty,
    line_families,
    overhead,
    propagation,
    rectangles,
    speed,
    standard,
    swap,
)

PARTS = {
    "families": standard.compare,
    "honesty": honesty.study,
    "swap": swap.table,
    "rectangles": rectangles.rectangles,
    "one-variable": speed.one_variable,
    "line-families": line_families.table,
    "elements": speed.elements,
    "speed": speed.ratios,
    "overhead": overhead.table,
    "growth": speed.growth,
    "propagation": propagation.study,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="lower caps and fewer draws")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", nargs="+", type=int, help="other draws of the families")
    parser.add_argument("--details", action="store_true", help="list each draw of the families")
    arguments = parser.parse_args()
    if (arguments.seeds or arguments.details) and "families" not in arguments.only:
        parser.error("--seeds and --details apply to the part 'families'; add it to --only.")
    names = ["numpy", "scipy", "qmcpy", "chaospy"] + ["Tasmanian"] * contenders.HAS_TASMANIAN
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    machine = f"{os.cpu_count()} cores ({platform.machine()})"
    print(f"{machine}, Python {platform.python_version()}, {versions}")
    for name in arguments.only:
        options = (arguments.seeds, arguments.details) if name == "families" else ()
        start = time.perf_counter()
        PARTS[name](arguments.quick, *options)
        print(f"\n({name}: {time.perf_counter() - start:.0f} s)")


if __name__ == "__main__":
    main()
