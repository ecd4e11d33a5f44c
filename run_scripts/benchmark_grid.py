"""Measure the grid solver: the cost of an iteration, and iterations and memory to a gap of 1e-3.

    python run_scripts/benchmark_grid.py [--data FOLDER]

Times are CPU seconds on one thread.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from paper_inputs import images
from scipy import sparse
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits

from pdemedian.grid.differences import Differences
from pdemedian.grid.douglas_rachford import DouglasRachford
from pdemedian.reference import grid_median
from pdemedian.support.arrays import Floats


class SparseDifferences(Differences):
    """Solves the N + 1 systems of an iteration with SciPy, as the paper does or factorised once."""

    def __init__(self, side: int, count: int, *, factorise: bool) -> None:
        super().__init__((side, side), np.ones(2))
        along = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
        laplacian = sparse.kronsum(along.T @ along, along.T @ along)
        pin = sparse.coo_array(([1.0], ([0], [0])), shape=laplacian.shape)
        self._poisson = _solver(laplacian + pin, factorise)
        self._screened = _solver(sparse.eye_array(self.size) + laplacian / count, factorise)

    def factorise(self, shift: float) -> "SparseDifferences":
        return self

    def solve(self, sources: Floats, shares: Floats) -> None:
        first = np.array([self._poisson(source) for source in sources])
        sources[...] = first - self._screened(first.mean(axis=0))


def _solver(matrix: sparse.sparray, factorise: bool) -> Callable[[Floats], Floats]:
    matrix = matrix.tocsc()
    if factorise:
        return linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A").solve
    return lambda source: linalg.spsolve(matrix, source)


def time_iterations(differences: Differences, masses: Floats, repeats: int) -> tuple[float, float]:
    """Seconds per iteration, and the residual of the first, by which the variants are compared."""
    ones = np.ones(len(masses))
    method = DouglasRachford(
        differences, masses, masses.mean(axis=0), metric=ones, thresholds=1e-3 * ones, kappa=1.0
    )
    residual = method.iterate(1.0)
    began = time.process_time()
    for _ in range(repeats):
        method.iterate(1.0)
    return (time.process_time() - began) / repeats, residual


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of the paper's images")
    parser.add_argument("--resolutions", type=int, nargs="+", default=[128, 420])
    arguments = parser.parse_args(argv)

    print("| case | grid | iterations | gap | seconds | peak MB so far |\n" + "|---" * 6 + "|")
    for side in arguments.resolutions:
        for case in ("blobs", "shapes"):
            samples = images(case, side, arguments.data)
            grid_median(samples, resolution=4)  # loads the compiled kernels
            began = time.process_time()
            result = grid_median(samples, resolution=side)
            seconds, summary = time.process_time() - began, result.summary
            masses = result.sample_masses.reshape(len(samples), -1)
            del result
            print(
                f"| {case} | {side}² | {summary['iterations']} | {summary['gap']:.1e} "
                f"| {seconds:.2g} | {peak_megabytes():.0f} |"
            )

    print(f"\n| an iteration at {side}², N = 3 | ms | ratio |\n" + "|---" * 3 + "|")
    ours, residual = time_iterations(Differences((side, side), np.ones(2)), masses, 100)
    print(f"| cosine transforms | {1e3 * ours:.3g} | 1 |")
    for label, factorise, repeats in [("factorised once", True, 10), ("every time", False, 2)]:
        differences = SparseDifferences(side, len(masses), factorise=factorise)
        seconds, other = time_iterations(differences, masses, repeats)
        if not np.isclose(other, residual, rtol=1e-6, atol=0):
            raise SystemExit(f"the iterations differ: residuals {residual} and {other}")
        print(f"| SciPy sparse solves, {label} | {1e3 * seconds:.0f} | {seconds / ours:.0f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
