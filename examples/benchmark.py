"""Measure slr_plugin beside qmcpy, SciPy and chaospy, and print the tables in Markdown.

Needs the extra `chaospy`. The full run takes 10 to 15 minutes; --quick takes under one.
"""

import argparse
import os
import platform
from importlib import metadata

from benchmarks import honesty, peers, speed

PARTS = {
    "one-variable": peers.one_variable,
    "several-variables": peers.several_variables,
    "budgets": peers.budgets,
    "high-dimension": peers.high_dimension,
    "speed": speed.ratios,
    "growth": speed.growth,
    "honesty": honesty.study,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="lower caps and fewer seeds")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    versions = (
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "qmcpy", "chaospy")
    )
    print(
        f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, "
        + ", ".join(versions)
    )
    for name in arguments.only:
        PARTS[name](arguments.quick)


if __name__ == "__main__":
    main()
