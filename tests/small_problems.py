"""Small problems that several test files share."""

from functools import cache

import numpy as np
from clarabel_median import operators

import pdemedian as pm

BUMPS = [
    "exp(-60*((x-0.25)**2 + (y-0.3)**2))",
    "exp(-40*((x-0.8)**2 + 2*(y-0.35)**2))",
    "exp(-90*((x-0.45)**2 + (y-0.8)**2)) + exp(-200*((x-0.8)**2 + (y-0.8)**2))",
]
WEIGHTS = [0.4, 0.35, 0.25]

mesh_of = cache(pm.make_mesh)


def bumps():
    return [pm.Formula(text) for text in BUMPS]


def write_bumps(folder, size=0.07, solver=""):
    samples = "".join(
        f'[[samples]]\nformula = "{text}"\nweight = {weight}\n'
        for text, weight in zip(BUMPS, WEIGHTS, strict=True)
    )
    path = folder / "bumps.toml"
    path.write_text(f'[mesh]\nshape = "square"\nsize = {size}\n{samples}[solver]\n{solver}\n')
    return path


def solve_case(name, size, **options):
    case = pm.case(name)
    return pm.solve(mesh_of(case.shape, size), case.samples, case.weights, **options)


def median_masses(saved):
    return saved.density * operators(saved.points, saved.cells)[2]


def assert_certificate_holds(saved):
    """Recompute feasibility and both bounds from the stored fields, with none of the solver."""
    gradient, volumes, masses = operators(saved.points, saved.cells)
    summary, weights, length = saved.summary, saved.weights, saved.summary["length_scale"]
    assert saved.density.min() >= 0
    np.testing.assert_allclose(saved.density @ masses, 1, rtol=1e-9)
    outflow = (saved.flows * volumes[:, None]).reshape(len(weights), -1) @ gradient
    assert np.abs(outflow + masses * saved.density - saved.sample_masses).sum(axis=1).max() < 1e-8
    distances = np.linalg.norm(saved.flows, axis=2) @ volumes
    close = {"rtol": 1e-8, "atol": 1e-11 * length}
    np.testing.assert_allclose(distances, summary["distances"], **close)
    np.testing.assert_allclose(weights @ distances, summary["upper_bound"], **close)

    u = saved.potentials[weights > 0]
    slopes = np.linalg.norm((gradient @ u.T).T.reshape(len(u), len(volumes), -1), axis=2)
    work = weights @ (saved.sample_masses * saved.potentials).sum(axis=1)
    lower = (
        max(0, (work - (weights @ saved.potentials).max()) / slopes.max()) if slopes.any() else 0
    )
    assert summary["lower_bound"] <= lower * (1 + 1e-8) + 1e-10 * length
    assert summary["lower_bound"] <= summary["upper_bound"]
