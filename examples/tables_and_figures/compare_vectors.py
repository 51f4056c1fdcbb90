"""Compare the built-in generating vectors with published ones, on integrals with known values.

    python examples/tables_and_figures/compare_vectors.py [--quick] [--dimensions D ...] [FILE ...]

Every vector gets the same random shifts. For each integrand and each n = 2^7, 2^8, ..., the RMS
error of a rival is divided by that of the built-in vector, so a ratio above 1 favours the latter.

The ten integrands are functions of a standard normal vector: four analytic (Keister's at two
frequencies, an exponential, the mean of a geometric Brownian path), three products of finite
smoothness and three call options. The lattice is scaled to a box for d <= 3, by graded maps for
d <= 12, and after the tent transform for d >= 8.
"""

import argparse
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from slr_plugin._lattice.files import read_vector_file
from slr_plugin._lattice.vectors import PAPER_VECTOR, resolve_vector

FIRST_LEVEL = 7
# Errors below this are rounding or truncation, and say nothing about the vector.
FLOOR = 1e-13
BOX_HALF_WIDTH = 8.0
GRADINGS = {2: (2.5, 4), 3: (2.5, 3.5), 4: (2, 2.5), 5: (1.6, 2), 6: (1.5, 1.8), 7: (1.3, 1.5)}

Integrand = Callable[[np.ndarray], np.ndarray]
Scaling = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | float]]


class Case(NamedTuple):
    kind: str
    g: Integrand  # of standard normal y with shape (d, n)
    exact: float


def keister(d: int, c: float) -> Case:
    exact = special.hyp1f1(d / 2, 0.5, -c * c / 2)
    return Case("analytic", lambda y: np.cos(c * np.sqrt((y * y).sum(axis=0))), exact)


def exponential(a: np.ndarray) -> Case:
    return Case("analytic", lambda y: np.exp(a @ y), np.exp(a @ a / 2))


def rough_product(d: int, power: float, c: float) -> Case:
    moment = 2 ** (power / 2) * special.gamma((power + 1) / 2) / np.sqrt(np.pi)
    exact = (1 + c * moment) ** d
    return Case("finite", lambda y: np.prod(1 + c * np.abs(y) ** power, axis=0), exact)


def call(a: np.ndarray, strike: float) -> Case:
    s, k = np.linalg.norm(a), np.log(strike)
    exact = np.exp(s * s / 2) * special.ndtr(s - k / s) - strike * special.ndtr(-k / s)
    return Case("kinked", lambda y: np.maximum(np.exp(a @ y) - strike, 0), exact)


def arithmetic_mean(paths: np.ndarray) -> Case:
    exact = np.exp((paths**2).sum(axis=1) / 2).mean()
    return Case("analytic", lambda y: np.exp(paths @ y).mean(axis=0), exact)


def cases(d: int) -> list[Case]:
    rng = np.random.default_rng(d)
    directions = rng.normal(size=(3, d))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    times = np.arange(1, d + 1) / d
    variances, modes = np.linalg.eigh(np.minimum.outer(times, times))
    paths = (modes * np.sign(modes[0]) * np.sqrt(variances))[:, ::-1]  # principal components
    c = 1.0 if d <= 6 else 3 / d
    return [
        keister(d, np.sqrt(0.5)),
        keister(d, 0.4),
        exponential(0.8 * directions[0]),
        arithmetic_mean(0.5 * paths),
        rough_product(d, 1.6, c),
        rough_product(d, 2.6, c / 2),
        rough_product(d, 3.3, c / 4),
        call(0.2 * directions[1], 1.0),
        call(0.4 * directions[2], 1.2),
        call(0.3 * paths.mean(axis=0), 1.05),
    ]


def box(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    y = BOX_HALF_WIDTH * (2 * u - 1)
    volume = (2 * BOX_HALF_WIDTH / np.sqrt(2 * np.pi)) ** len(u)
    return y, volume * np.exp(-(y * y).sum(axis=0) / 2)


def graded(s: float) -> Scaling:
    def scaling(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t = special.ndtri(u)
        return s * t, s ** len(u) * np.exp((1 - s * s) / 2 * (t * t).sum(axis=0))

    return scaling


def tent(u: np.ndarray) -> tuple[np.ndarray, float]:
    return special.ndtri(1 - np.abs(2 * u - 1)), 1.0


def scalings(d: int) -> list[Scaling]:
    if d in GRADINGS:
        return [graded(s) for s in GRADINGS[d]] + ([box] if d <= 3 else [])
    return [graded(1.25), tent] if d <= 12 else [tent]


def rms_errors(z: np.ndarray, last_level: int, shifts: int) -> np.ndarray:
    """Relative RMS errors, of shape (scalings, cases, levels)."""
    d, n = len(z), 2**last_level
    integrals, maps = cases(d), scalings(d)
    # In this order the first 2^m points are the lattice of 2^m points.
    index = np.zeros(1, dtype=np.int64)
    while len(index) < n:
        index = np.concatenate([index, index + n // (2 * len(index))])
    sums = np.zeros((len(maps), len(integrals), shifts, n >> FIRST_LEVEL))
    offsets = np.random.default_rng(0).random((shifts, d, 1))
    block = min(n, 2048)
    for start in range(0, n, block):
        points = (z % n)[:, None] * index[start : start + block] % n / n
        columns = slice(start >> FIRST_LEVEL, (start + block) >> FIRST_LEVEL)
        for i, r in np.ndindex(len(maps), shifts):
            u = points + offsets[r]
            y, weight = maps[i](u - np.floor(u))
            for j, case in enumerate(integrals):
                excess = case.g(y) * weight / case.exact - 1
                sums[i, j, r, columns] = excess.reshape(-1, 2**FIRST_LEVEL).sum(axis=1)
    levels = range(FIRST_LEVEL, last_level + 1)
    errors = np.stack([sums[..., : 2 ** (m - FIRST_LEVEL)].sum(-1) / 2**m for m in levels], -1)
    return np.sqrt((errors**2).mean(axis=2))


def ratios(rival: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """log(rival / ours), and NaN where both have reached the floor."""
    logs = np.log(np.maximum(rival, FLOOR) / np.maximum(ours, FLOOR))
    return np.where(np.maximum(rival, ours) > FLOOR, logs, np.nan)


def rivals(files: list[Path]) -> Iterator[tuple[str, np.ndarray]]:
    folder = resources.files("qmcpy") / "discrete_distribution/lattice/generating_vectors"
    with (folder / "kuo.lattice-33002-1024-1048576.9125.npy").open("rb") as file:
        yield "qmcpy", np.load(file).astype(np.int64)
    yield "paper", np.array(PAPER_VECTOR)
    for path in files:
        yield path.stem, np.array(read_vector_file(path)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, help="more vectors to compare with")
    parser.add_argument("--dimensions", nargs="+", type=int, default=[*range(2, 11), 12, 32, 100])
    parser.add_argument("--quick", action="store_true", help="2^11 points and 4 shifts")
    args = parser.parse_args()
    last_level, shifts = (11, 4) if args.quick else (17, 16)
    print("| d | rival | all | analytic | finite | kinked | worst n | best n |")
    print("|---" * 8 + "|")
    for d in args.dimensions:
        ours = rms_errors(resolve_vector(None, d).z, last_level, shifts)
        kinds = np.array([case.kind for case in cases(d)])
        for name, z in rivals(args.files):
            if len(z) < d:
                continue
            logs = ratios(rms_errors(z[:d], last_level, shifts), ours)
            by_kind = [np.nanmean(logs[:, kinds == k]) for k in ("analytic", "finite", "kinked")]
            by_level = np.nanmean(logs, axis=(0, 1))
            row = np.exp([np.nanmean(logs), *by_kind, by_level.min(), by_level.max()])
            print(f"| {d} | {name} | " + " | ".join(f"{x:.2f}" for x in row) + " |", flush=True)


if __name__ == "__main__":
    main()
