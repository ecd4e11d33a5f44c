"""Seeded problems with hard costs, scales and limits, whose answers are known by other means.

`python tests/random_claims.py 1000` checks that many, and prints how often each word was said.
"""

import sys
import warnings
from collections import Counter

from mpi4py import MPI

import dolfinx
import numpy as np
import ot
import ufl

import pdemedian as pm


def layers(random, place, contrast):
    """A cost that depends on x alone, in four bands: in one of five forms, with its primitive."""
    costs = contrast ** random.random(4)
    costs[random.permutation(4)[:2]] = 1, contrast
    edges = np.linspace(0, 1, 5)
    form = random.choice(["image", "formula", "matrix", "callable", "thin"])
    if form == "thin":  # the dearest band is a wall far thinner than any cell
        edges = np.sort([0, random.random(), at := random.uniform(0.3, 0.7), at + 1e-5, 1])
        costs = np.where(edges[:-1] == at, contrast, 1.0)
    x = place(edges, 0)
    steps = (
        f"({b - a!r}) * (x > {e!r})"
        for a, b, e in zip(costs.tolist(), costs[1:].tolist(), x[1:].tolist(), strict=False)
    )
    text = " + ".join([repr(float(costs[0])), *steps])
    cost = {
        "image": pm.Image(costs[None]),
        "matrix": [[text, 0], [0, float(contrast ** random.random())]],
        "callable": lambda points: pm.Formula(text)(points),
    }.get(form, pm.Formula(text))
    return cost, edges, np.append(0, np.cumsum(costs * np.diff(edges)))


def across_layers(random, mesh, place, contrast):
    """Samples that differ in x alone. W1 is ∫ cost |F − G| dx."""
    cost, edges, primitive = layers(random, place, contrast)
    t = np.union1d(np.linspace(0, 1, 20 * 6000 + 1), edges)
    middles, samples, shares = (t[1:] + t[:-1]) / 2, [], []
    kind, x = (
        random.choice(["image", "formula", "expression", "points"]),
        ufl.SpatialCoordinate(mesh),
    )
    start, side = float(place(0, 0)), float(place(1, 0) - place(0, 0))
    height = random.random()
    for _ in range(2):
        if kind == "image":
            masses = random.random(random.integers(1, 6)) ** 3
            samples.append(pm.Image(masses[None]))
            shares.append(
                np.interp(
                    middles,
                    np.linspace(0, 1, len(masses) + 1),
                    np.append(0, masses.cumsum()) / masses.sum(),
                )
            )
        elif kind == "points":
            at = random.integers(0, 21) / 20 + 0.0
            samples.append(pm.Points([[place(at, 0), place(height, 1)]]))
            shares.append(1.0 * (middles > at))
        else:
            rate = random.uniform(-6, 6)
            is_text = kind == "formula"
            samples.append(
                pm.Formula(f"exp({rate!r} * (x - {start!r}) / {side!r})")
                if is_text
                else ufl.exp(
                    dolfinx.fem.Constant(mesh, rate / side)
                    * (x[0] - dolfinx.fem.Constant(mesh, start))
                )
            )
            shares.append(np.expm1(rate * middles) / np.expm1(rate))
    return (
        samples,
        cost,
        side * np.abs(np.subtract(*shares)) @ np.diff(np.interp(t, edges, primitive)),
    )


def stretched(random, _, place, contrast):
    """Clouds or translates under a constant matrix. W1 is that of the mapped samples."""
    turn = np.linalg.qr(random.normal(size=(2, 2)))[0]
    matrix = turn @ np.diag([1, contrast]) @ turn.T * 10 ** random.uniform(-3, 3)
    matrix = (matrix + matrix.T) / 2
    if random.random() < 0.5:
        clouds = [place(random.random((random.integers(1, 9), 2))) for _ in range(2)]
        lengths = np.linalg.norm((clouds[0][:, None] - clouds[1]) @ matrix, axis=2)
        return (
            list(map(pm.Points, clouds)),
            matrix,
            ot.emd2([], [], lengths / lengths.max()) * lengths.max(),
        )
    values, corners = random.random((3, 2)), 0.6 * random.random((2, 2))
    samples = [pm.Image(values, (*place(low), *place(low + 0.3))) for low in corners]
    return samples, matrix, np.linalg.norm(matrix @ np.subtract(*place(corners)))


def checked_claims(seed):
    """Solve one problem, require each claim to be true, and return the two words."""
    random = np.random.default_rng(seed)
    scale, contrast = 10 ** random.uniform(-9, 9), 10.0 ** random.choice([0.3, 1, 2, 4, 6])
    offset = scale * random.choice([0, 1, 1e3, 1e6]) * random.normal(size=2)

    def place(unit, axis=slice(None)):
        return offset[axis] + scale * np.asarray(unit)

    count = random.choice([3, 4, 8])
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, place([[0, 0], [1, 1]]), (count, count))
    samples, cost, distance = (across_layers, stretched)[seed % 3 // 2](
        random, mesh, place, contrast
    )
    weights, accuracy = random.dirichlet([3, 3]), random.choice([0.3, 0.1, 1e-2])
    limits = [
        {},
        {"max_iterations": 3},
        {"length_scale": 1.0},
        {"callback": lambda step: step.nodes > 100},
        {"method": "splitting", "max_iterations": 300},
    ][random.integers(5)]
    most = int(random.choice([1, 150, 400]))
    with warnings.catch_warnings(action="ignore"):
        result = pm.solve(
            mesh, samples, weights, cost=cost, accuracy=accuracy, max_nodes=most, **limits
        )
    low, high, exact = (
        result.continuous_lower_bound,
        result.continuous_upper_bound,
        weights.min() * distance,
    )
    facts = seed, low, exact, high, result.summary["status"]
    assert result.converged == (high - low <= accuracy * high < np.inf), facts
    assert result.guaranteed != bool(result.summary["why_not_guaranteed"]), facts
    if result.guaranteed:
        assert low <= exact * (1 + 1e-8) and exact * (1 - 1e-8) <= high, facts
    assert low <= result.dispersion <= high or high == np.inf, facts
    return result.converged, result.guaranteed


if __name__ == "__main__":
    words = Counter(checked_claims(seed) for seed in range(int(sys.argv[1])))
    print("all claims hold; how often (converged, guaranteed):", dict(words))
