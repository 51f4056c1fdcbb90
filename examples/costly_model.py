"""From named inputs to every answer about a model that takes one point at a time.

The model is the tip deflection of a tapered cantilever. Pass --store runs.sqlite, and a second
start takes its runs from that file.
"""

import argparse

import numpy as np
from scipy import integrate, stats

import slr_plugin as slr

INPUTS = {
    "load": stats.gumbel_r(900, 90),  # N
    "modulus": stats.lognorm(0.05, scale=70e9),  # Pa
    "height": stats.norm(0.1, 0.002),  # m, at the wall
    "taper": stats.uniform(0.2, 0.1),
    "length": 2.0,  # m
}
LIMIT = 0.025  # m


def deflection(load, modulus, height, taper, length, width):
    def curvature_times_arm(s):
        inertia = width * (height * (1 - taper * s / length)) ** 3 / 12
        return load * (length - s) ** 2 / (modulus * inertia)

    return integrate.quad(curvature_times_arm, 0, length)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", help="a file that keeps the runs")
    parser.add_argument("--workers", type=int, help="processes that run the model")
    parser.add_argument("--plot", help="a file for the picture of the distribution function")
    options = parser.parse_args()
    tip = slr.propagate(
        INPUTS,
        deflection,
        kwargs={"width": 0.05},
        vectorized=False,
        store=options.store,
        workers=options.workers,
    )

    def show(name, method, *arguments, **tolerance):
        result = method(*arguments, **tolerance, full_output=True)
        value = " ".join(f"{each:.4g}" for each in np.ravel(result.estimate))
        print(f"{name:<22}{value:<20}± {np.max(result.error):<9.1g}{result.n_evals:>6} new runs")

    show("mean", tip.mean, rtol=1e-4)
    show("standard deviation", tip.std, rtol=1e-3)
    show("5% and 95% quantiles", tip.ppf, [0.05, 0.95], rtol=1e-3)
    show("mean of the worst 5%", tip.shortfall, 0.95, rtol=1e-3)
    show("P(over the limit)", tip.sf, LIMIT, rtol=0.05)
    print("Sobol' indices        first  total")
    for name, (first, total) in zip(INPUTS, tip.sobol_indices(atol=0.01).T, strict=True):
        print(f"  {name:<20}{first:.2f}   {total:.2f}")
    if options.plot:
        tip.plot().figure.savefig(options.plot)
    print(f"{tip.n_evals} runs in all")


if __name__ == "__main__":
    main()
