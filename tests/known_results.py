"""Mesh results whose fields are set by hand, so that no solver is needed."""

from itertools import permutations

import numpy as np

import pdemedian as pm


def box_mesh(counts, upper, seed=0):
    """Kuhn's simplices, with the inner nodes shaken and the corners in any order."""
    rng, d = np.random.default_rng(seed), len(counts)
    index = np.indices(np.add(counts, 1)).reshape(d, -1).T
    inner = (index > 0) & (index < counts)
    points = (index + 0.1 * inner * rng.uniform(-1, 1, index.shape)) / counts * upper
    starts = np.indices(counts).reshape(d, -1).T
    paths = [
        np.vstack([[0] * d, np.eye(d, dtype=int)[list(p)].cumsum(0)])
        for p in permutations(range(d))
    ]
    corners = np.concatenate([starts[:, None] + path for path in paths])
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), np.add(counts, 1))
    return points, rng.permuted(cells, axis=1)


def known_result(points, cells, count=2, **fields):
    rng, (n, d), c = np.random.default_rng(1), points.shape, len(cells)
    summary = {
        **{"format": 1, "kind": "mesh", "versions": {"pdemedian": pm.__version__}},
        **{"p": "inf", "eps": 0, "nodes": n, "converged": True, "length_scale": 1},
        **{"lower_bound": 0.251, "upper_bound": 0.252, "weights": [1 / count] * count},
        "names": [f"s{k}" for k in range(count)],
        **dict.fromkeys(("distances", "distance_lower_bounds"), rng.random(count).tolist()),
    }
    usual = {
        **{"points": points, "cells": cells, "weights": np.full(count, 1 / count)},
        **{"sample_masses": rng.random((count, n)), "density": rng.random(n)},
        **{"potentials": rng.random((count, n)), "flows": rng.random((count, c, d))},
    }
    if "cell_density" in fields:
        usual["cell_masses"] = rng.random((count, c))
    return pm.SavedResult(summary, usual | fields)
