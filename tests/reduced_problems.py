"""Seeded problems at finite p and ε whose solution is known: `cosine`, and those of one variable.

Samples that depend on x alone, or on the radius alone, leave one unknown, the median's distribution
function. Clarabel finds it on a fine line, and shares nothing with the elements.
`python tests/reduced_problems.py 1000` checks that many runs, and prints how sharp the bounds were.
"""

import math
import sys
import warnings
from functools import cache
from types import SimpleNamespace

import clarabel
import numpy as np
from scipy import sparse
from small_problems import mesh_of

import pdemedian as pm
from pdemedian.fem.geometry.polynomials import rule

SHAPES = {1: "interval", 2: "square", 3: "cube"}
SIZES = {1: (1.0, 0.3, 0.07), 2: (2.0, 0.4, 0.2), 3: (2.0, 0.6)}
STAGES = [(2, 0.1), (3, 0.01), (8, 0.02), (64, 2e-3), (math.inf, 0.01), (5, 0.0)]
CELLS = 600
SLACK = 3e-5  # of the line's own energy


def on_the_line(edges, areas, shares, weights, p, eps):
    """The least energy, and ν and the σ_i as functions, from the F_i at the cells' middles."""
    n, count, q, step = len(areas), len(weights), 1 / (1 - 1 / p), edges[1] - edges[0]
    pair = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=(n, n + 1))
    rise = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n + 1))
    width = n + 1 + count * n  # F at the edges, and a bound on each |λ (F − F_i)|^q

    def padded(matrix):
        return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], count * n))])

    moved = padded(sparse.vstack([w * pair for w in weights]))
    given, bounds = (weights[:, None] * shares).ravel(), sparse.eye_array(count * n, width, k=n + 1)
    rows = [padded(sparse.eye_array(n + 1).tocsr()[[0, n]]), -padded(rise)]
    sides, cones = [[0, 1], np.zeros(n)], [clarabel.ZeroConeT(2), clarabel.NonnegativeConeT(n)]
    if q == 1:
        rows, sides = [*rows, moved - bounds, -moved - bounds], [*sides, given, -given]
        cones.append(clarabel.NonnegativeConeT(2 * count * n))
    else:
        order = np.arange(3 * count * n).reshape(3, -1).T.ravel()
        rows.append(sparse.vstack([-bounds, 0 * bounds, -moved]).tocsr()[order])
        sides.append(np.concatenate([0 * given, 1 + 0 * given, -given])[order])
        cones += [clarabel.PowerConeT(1 / q)] * (count * n)
    quadratic = padded(rise).T @ sparse.diags_array(eps / (step * areas)) @ padded(rise)
    linear = np.append(np.zeros(n + 1), np.tile(step * areas ** (1 - q) / q, count))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-9
    data = (
        sparse.triu(quadratic).tocsc(),
        linear,
        sparse.vstack(rows).tocsc(),
        np.concatenate(sides),
    )
    whole = np.array(clarabel.DefaultSolver(*data, cones, settings).solve().x[: n + 1])
    middles, density, flows = (
        pair @ edges,
        rise @ whole / (step * areas),
        (pair @ whole - shares) / areas,
    )
    energy = (
        step * areas @ ((np.abs(weights[:, None] * flows) ** q).sum(0) / q + eps / 2 * density**2)
    )
    return (
        energy,
        lambda t: np.interp(t, middles, density),
        lambda t: [np.interp(t, middles, f) for f in flows],
    )


@cache
def strips(stage, seed):
    random = np.random.default_rng(seed)
    masses, weights = random.random((3, 5)) ** 3, random.dirichlet([4, 4, 4])
    edges, middles = np.linspace(0, 1, CELLS + 1), (np.arange(CELLS) + 0.5) / CELLS
    shares = [
        np.interp(middles, np.linspace(0, 1, 6), np.append(0, m.cumsum()) / m.sum()) for m in masses
    ]
    return masses, weights, on_the_line(edges, np.ones(CELLS), np.array(shares), weights, *stage)


@cache
def radial(stage, d):
    """Three bumps (1 − r²/R²)², whose median stays inside the inscribed ball."""
    radii, weights = (0.25, 0.35, 0.45), np.array([0.3, 0.4, 0.3])
    fine = np.linspace(0, 0.5, 2 * CELLS + 1)
    bumps = [
        np.polynomial.Polynomial([1, 0, -(r**-2)]) ** 2 * np.polynomial.Polynomial.basis(d - 1)
        for r in radii
    ]
    shares = [
        f.integ()(fine[1::2].clip(max=r)) / f.integ()(r) for f, r in zip(bumps, radii, strict=True)
    ]
    areas = 2 * (d - 1) * np.pi * fine[1::2] ** (d - 1)
    found = on_the_line(fine[::2], areas, np.array(shares), weights, *stage)
    squares = "+".join(f"({x} - 0.5)**2" for x in "xyz"[:d])
    return [pm.Formula(f"max(1 - ({squares}) / {r}**2, 0)**2") for r in radii], weights, found


def problem(random, d, stage):
    """Its samples and weights; its energy; and its median and flows at points (…, d)."""
    kind, along = random.choice(["cosine", "strips", "radial"]), np.eye(d)[0]
    if (
        kind == "radial"
        and d > 1
        and stage[1] <= 0.01
        and abs((one := radial(stage, d))[2][1](0.5)) < 1e-6
    ):
        samples, weights, (energy, median, flows) = one

        def outwards(x):
            r = np.linalg.norm(x - 0.5, axis=-1, keepdims=True)
            return np.array(flows(r)) * (x - 0.5) / r * (r < 0.5)

        return (
            samples,
            weights,
            energy,
            lambda x: median(np.linalg.norm(x - 0.5, axis=-1)),
            outwards,
        )
    if kind == "cosine":
        case = pm.case("cosine")

        def flows(x):
            return np.multiply.outer([-1, 1], 0.8 / np.pi * np.sin(np.pi * x[..., :1]) * along)

        return case.samples, None, case.energy(*stage), lambda x: 1 + 0 * x[..., 0], flows
    masses, weights, (energy, median, flows) = strips(stage, random.integers(2))
    samples = [
        pm.Image(m.reshape([1] * (d - 1) + [-1]))
        if d > 1
        else lambda x, m=m: m[(5 * x[0]).astype(int)]
        for m in masses
    ]
    return (
        samples,
        weights,
        energy,
        lambda x: median(x[..., 0]),
        lambda x: np.array(flows(x[..., :1])) * along,
    )


def field_errors(result, median, flows, q):
    """Relative, in L² and in L^q, on a domain of measure 1."""
    geometry, found = result._geometry, result._fields
    hats, shares = rule(geometry.dimension, 8)
    x, dx = hats @ geometry.points[geometry.corners], np.outer(geometry.volumes, shares)
    density, own = found.density.at(hats), np.moveaxis(found.flows.at(hats), 2, 0)
    sizes = [
        result.weights**q @ (np.linalg.norm(y, axis=3) ** q * dx).sum(axis=(1, 2))
        for y in (own - flows(x), own)
    ]
    return math.sqrt(np.vdot((density - median(x)) ** 2, dx) / np.vdot(density**2, dx)), (
        sizes[0] / sizes[1]
    ) ** (1 / q)


def checked_bounds(seed):
    """Solve one problem in a random way, and require the answer to be within every bound."""
    random, d, degree = np.random.default_rng(seed), 1 + seed % 3, 1 + seed // 3 % 2
    p, eps = stage = STAGES[random.integers(len(STAGES))]
    samples, weights, energy, median, flows = problem(random, d, stage)
    options = [
        {"tol": 1e-7},
        {"tol": 1e-7},
        {"tol": 0.3},
        {"max_iterations": 2, "method": "splitting"},
        {"callback": lambda step: step.iteration == 7},
        {"accuracy": 1e-3, "max_nodes": 60},
    ][random.integers(6)]
    mesh = mesh_of(SHAPES[d], random.choice(SIZES[d]))
    with warnings.catch_warnings(action="ignore"):
        result = pm.solve(
            mesh, samples, weights, p=p, eps=eps, degree=degree, certify=True, **options
        )
    low, high = result.continuous_energy_lower_bound, result.continuous_energy_upper_bound
    errors = field_errors(result, median, flows, 1 / (1 - 1 / p))
    bounds = result.median_error_bound, result.flow_error_bound
    facts = SimpleNamespace(**locals())
    assert low <= energy * (1 + SLACK) and energy * (1 - SLACK) <= high < np.inf, facts
    assert np.all(errors <= np.add(bounds, math.sqrt(SLACK))), facts
    assert (math.isinf(bounds[0]), math.isinf(bounds[1])) == (
        eps == 0,
        math.isinf(p) or result.upper_bound < 1e-100,
    ), facts
    assert result.indicators.x.array.min() >= 0
    if "accuracy" in options:
        np.testing.assert_allclose(result.indicators.x.array.sum(), high - low, rtol=1e-7)
    return result.continuous_energy_gap, *np.divide(np.clip(errors, 0, 1e100), bounds)


if __name__ == "__main__":
    np.seterr(divide="ignore")  # the coarsest meshes have no flow
    found = np.array([checked_bounds(seed) for seed in range(*map(int, sys.argv[1:]))])
    print(
        f"{len(found)} runs hold; the least, the median and the most gap:",
        np.quantile(found[:, 0], [0, 0.5, 1]),
    )
    print(
        "the largest errors of the median and the flows, over their bounds:",
        found[:, 1:].max(axis=0),
    )
