"""Seeded problems whose least dispersion is known by other means.

`python tests/random_problems.py 1000` checks that many brackets, and prints how wide they were.
"""

import sys

import numpy as np
import ot
from small_problems import mesh_of

import pdemedian as pm
from pdemedian import reference

SHAPES = {1: "interval", 2: "square", 3: "cube"}
SIZES = {1: (1.0, 0.3, 0.04), 2: (2.0, 0.4, 0.15), 3: (2.0, 0.6)}


def clouds(random, d):
    """Two clouds, against POT's exact solver."""
    points = [random.random((random.integers(1, 30), d)) for _ in range(2)]
    points[0][0] = random.integers(0, 3, d) / 2  # on the boundary, or at a node
    masses = [random.dirichlet(np.ones(len(cloud))) for cloud in points]
    weights = random.dirichlet([2, 2])
    distance = ot.emd2(*masses, np.linalg.norm(points[0][:, None] - points[1], axis=2))
    return list(map(pm.Points, points, masses)), weights, weights.min() * distance


def translates(random, d):
    """Of an image or of a formula, against the Fermat–Weber problem of their shifts."""
    side, count = random.uniform(0.05, 0.5, d), random.integers(2, 5)
    shifts, weights = random.random((count, d)) * (1 - side), random.dirichlet(3 * np.ones(count))
    if d > 1 and random.random() < 0.7:
        values = random.random(random.integers(1, 7, d)) ** 4
        samples = [pm.Image(values, (*low, *(low + side))) for low in shifts]
    else:
        power = random.choice([2, 40])  # an ellipsoid, or nearly a box
        samples = [
            lambda x, low=low: (np.abs(2 * (x[:d].T - low) / side - 1) ** power).sum(axis=1) < 1
            for low in shifts
        ]
    centre = weights @ shifts
    for _ in range(3000):  # Weiszfeld's iteration, which may near a corner only slowly
        pulls = weights / np.linalg.norm(shifts - centre, axis=1).clip(min=1e-300)
        centre = pulls @ shifts / pulls.sum()
    costs = [weights @ np.linalg.norm(shifts - point, axis=1) for point in (centre, *shifts)]
    return samples, weights, min(costs)


def on_the_line(random, d):
    """Atoms on the line, or strips that do not vary across it, against the exact line solver."""
    count = random.integers(2, 6)
    weights, masses = random.dirichlet(np.ones(count)), random.random((count, 7)) ** 4
    if d == 1:
        positions = np.sort(random.random(7))
        samples = [pm.Points(positions, row) for row in masses]
        measures = samples
    else:
        samples = [pm.Image(row.reshape([1] * (d - 1) + [-1])) for row in masses]
        measures = [reference.Histogram(np.linspace(0, 1, 8), row) for row in masses]
    return samples, weights, reference.line_median(measures, weights).summary["dispersion"]


def checked_gap(seed):
    """Solve one problem in a random way, and require its answer to lie in the bracket."""
    random, d = np.random.default_rng(seed), 1 + seed % 3
    samples, weights, exact = (clouds, translates, on_the_line)[seed // 3 % 3](random, d)
    options = [
        {"tol": 1e-6},
        {"tol": 0.3},
        {"tol": 1e-2, "method": "splitting", "linear_solver": "multigrid"},
        {"max_iterations": 2, "method": "splitting"},
        {"p": 5, "tol": 1e-3},
        {"callback": lambda step: step.iteration == 7},
        {"accuracy": 1e-2, "max_nodes": 120},
    ][random.integers(7)]
    mesh = mesh_of(SHAPES[d], random.choice(SIZES[d]))
    result = pm.solve(mesh, samples, weights, certify=True, **options)
    for level in result.summary["levels"]:
        ends = level["continuous_lower_bound"], float(level["continuous_upper_bound"])
        assert ends[0] <= exact * (1 + 1e-9) and exact <= ends[1] < np.inf, (seed, exact, ends)
    indicators = result.indicators.x.array
    width = result.continuous_upper_bound - result.continuous_lower_bound
    assert indicators.min() >= 0
    np.testing.assert_allclose(indicators.sum(), width, rtol=1e-7, atol=1e-10)
    assert result.guaranteed == (not callable(samples[0]))
    return result.continuous_gap


if __name__ == "__main__":
    gaps = [checked_gap(seed) for seed in range(int(sys.argv[1]))]
    print(f"{len(gaps)} brackets hold; least, median and most gap:", np.quantile(gaps, [0, 0.5, 1]))
