"""Random problems with exact answers, which must lie in the lattice's bracket at any step.

PYTHONPATH=tests python tests/lattice_claims.py 1000
"""

import sys
import warnings

import numpy as np
import ot

import pdemedian as pm
from pdemedian.grid.certified.bracket import Goal
from pdemedian.grid.certified.distances import pair_brackets
from pdemedian.grid.certified.measures import exact_measure
from pdemedian.grid.threads import Threads
from pdemedian.reference import Histogram, geometric_median, line_median

MOST_CELLS = 6000


def rough(rng, shape):
    values = rng.random(shape) ** rng.choice([0, 1, 8]) * (rng.random(shape) < rng.choice([0.3, 1]))
    values.flat[rng.integers(values.size)] += 0.1
    return values


def image(values, low, sides):
    """From `values` indexed [x, y] or [x, y, z]."""
    return pm.Image(np.flip(values.T, axis=-2), (*low, *(low + sides)))


def translates(rng, d, weights):
    """By whole pixels within one grid, or by any vector."""
    shape, pixel = rng.integers(1, [0, 0, 20, 6][d], d), 2 ** rng.uniform(-2, 2, d)
    values, steps = rough(rng, shape), rng.integers(0, 4, (len(weights), d))
    if rng.random() < 0.5:
        shifts = rng.random(steps.shape) * pixel * rng.choice([0.1, 3, 30])
        samples = [(values, shift, shape * pixel) for shift in shifts]
    else:
        shifts = steps * pixel
        padded = (np.pad(values, np.column_stack([step, 3 - step])) for step in steps)
        samples = [(one, np.zeros(d), (shape + 3) * pixel) for one in padded]
    found = geometric_median(shifts, weights)
    return samples, (found.lower_bound, found.dispersion)


def strips(rng, d, weights):
    """Profiles along one axis, each with pixels of its own, times one profile across."""
    axis, sides = rng.integers(d), 2 ** rng.uniform(-2, 2, d)
    across = rough(rng, rng.integers(1, 5, d - 1))
    counts = rng.integers(1, [0, 0, 40, 10][d], rng.choice([1, len(weights)]))
    profiles = [rough(rng, count) for count in np.broadcast_to(counts, len(weights))]
    if len(counts) == 1 and rng.random() < 0.3:  # nearly the same
        profiles = [1 + 10 ** rng.uniform(-8, -2) * one for one in profiles]
    lines = [Histogram(np.linspace(0, sides[axis], len(one) + 1), one) for one in profiles]
    exact = line_median(lines, weights).summary["dispersion"]
    fields = (np.moveaxis(np.multiply.outer(one, across), 0, axis) for one in profiles)
    return [(field, np.zeros(d), sides) for field in fields], (exact, exact)


def problem(rng):
    """The samples, their weights, and two numbers round the least dispersion."""
    d, kind = rng.choice([2, 2, 3]), rng.choice([translates, translates, strips, strips, None])
    weights = rng.dirichlet(np.ones(2 if kind is None else rng.choice([2, 3, 4])))
    if kind is None:
        clouds = [rng.random((rng.integers(1, 6), d)) for _ in weights]
        exact = weights.min() * ot.emd2([], [], ot.dist(*clouds, "euclidean"))
        return [pm.Points(cloud) for cloud in clouds], weights, (exact, exact)
    samples, ends = kind(rng, d, weights)
    scale = 10.0 ** rng.integers(-6, 7)
    samples = [image(values, scale * low, scale * sides) for values, low, sides in samples]
    return samples, weights, (scale * ends[0], scale * ends[1])


def check(seed):
    """Returns the narrowest gap that it saw, so that a test can tell that the claims were sharp."""
    rng = np.random.default_rng(seed)
    samples, weights, (least, most) = problem(rng)
    accuracy, last = 10 ** rng.uniform(-2.3, -1), rng.choice([1, 5, 30, 70, 150, *[10**6] * 5])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = pm.median(
            samples, weights, accuracy, on="grid", max_nodes=MOST_CELLS,
            callback=lambda step: bool(step.iteration >= last),
        )  # fmt: skip
    assert found.guaranteed and (not found.converged or found.continuous_gap <= accuracy), seed
    brackets = [(found.continuous_lower_bound, found.continuous_upper_bound)]
    if found.continuous_upper_bound > 0:
        brackets += [*found.history[:, 1:3], (0, weights @ found.continuous_distances[:, 1])]
        assert weights @ found.continuous_distances[:, 0] <= brackets[0][1], seed
    if len(samples) == 2:
        measures = dict(enumerate(exact_measure(one, found.box) for one in samples))
        goal = Goal(accuracy, MOST_CELLS, watch=lambda steps, *_: bool(steps >= last))
        (pair,) = pair_brackets(measures, [(0, 1)], goal, Threads()).values()
        brackets += list(weights.min() * np.array(pair.history)[:, 1:3])
    rounding = 1e-14 * np.ptp(found.box)
    for lower, upper in brackets:
        assert lower <= most + rounding and least - rounding <= upper, (seed, lower, least, upper)
    return found.continuous_gap


if __name__ == "__main__":
    gaps = np.array([check(seed) for seed in range(int(sys.argv[1]))])
    print(f"all {len(gaps)} hold; {np.mean(gaps < 0.05):.0%} of the gaps were under 5%")
