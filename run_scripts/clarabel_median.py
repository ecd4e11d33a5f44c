"""A saved result's mesh problem as a cone program for Clarabel, assembled independently.

The tests use it as their oracle, and the benchmark as its rival.
"""

import math
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pdemedian import SavedResult
from pdemedian.support.arrays import Floats


def operators(points: Floats, cells: Floats) -> tuple[sparse.csr_array, Floats, Floats]:
    """The P1 gradient as a (cells × d, nodes) matrix, the cells' volumes and the lumped masses."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    corners, d = cells.shape[1], points.shape[1]
    volumes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(corners - 1)
    slopes = np.linalg.pinv(edges) @ np.hstack([-np.ones((corners - 1, 1)), np.eye(corners - 1)])
    rows = np.repeat(np.arange(len(cells) * d), corners)
    columns = np.repeat(cells, d, axis=0).ravel()
    masses = np.bincount(cells.ravel(), np.repeat(volumes / corners, corners))
    return sparse.csr_array((slopes.ravel(), (rows, columns))), volumes, masses


def least_energy(result: SavedResult, p: float, eps: float, tol: float = 1e-9) -> Any:
    """Minimise D over the masses m ν, the products v σ_i, bounds on their lengths, and powers."""
    gradient, volumes, masses = operators(_scaled(result), result.cells)
    return _least(result.weights, gradient, volumes, masses, result.sample_masses, p, eps, tol)


def mixed_operators(points: Floats, cells: Floats) -> tuple[sparse.csr_array, Floats]:
    """G of the hybridised mixed element, from the cells and then the facets, and the volumes."""
    hats, volumes, _ = operators(points[cells].reshape(-1, points.shape[1]), _apart(cells))
    (count, corners), axes = cells.shape, points.shape[1]
    others = (np.arange(corners)[:, None] + np.arange(1, corners)) % corners
    sides = np.sort(cells[:, others].reshape(cells.size, -1))
    facets = np.unique(sides, axis=0, return_inverse=True)[1].ravel()
    on_facets = sparse.csr_array((np.ones(cells.size), (np.arange(cells.size), count + facets)))
    offsets = points[cells] - points[cells].mean(axis=1, keepdims=True)
    radii = np.sqrt((offsets**2).sum(axis=(1, 2)) / (corners * (corners + 1)))
    means = sparse.kron(sparse.eye_array(count), np.full((1, corners), 1 / corners)) @ on_facets
    last = sparse.diags_array((corners - 1) / radii) @ (means - sparse.eye_array(*means.shape))
    both = sparse.vstack([(1 - corners) * hats @ on_facets, last]).tocsr()
    by_cell = np.column_stack(
        [np.arange(count * axes).reshape(count, axes), count * axes + np.arange(count)]
    )
    return both[by_cell.ravel()], volumes


def least_mixed_energy(result: SavedResult, p: float, eps: float, tol: float = 1e-9) -> Any:
    gradient, volumes = mixed_operators(_scaled(result), result.cells)
    loads = np.pad(result.cell_masses, ((0, 0), (0, gradient.shape[1] - len(volumes))))
    return _least(result.weights, gradient, volumes, volumes, loads, p, eps, tol)


def most_mixed_work(result: SavedResult, tol: float) -> Any:
    gradient, volumes = mixed_operators(result.points, result.cells)
    loads = np.pad(result.cell_masses, ((0, 0), (0, gradient.shape[1] - len(volumes))))
    return _most(result.weights, gradient, len(volumes), len(volumes), loads, tol)


def most_quadratic_work(result: SavedResult, clouds: Floats, tol: float = 1e-9) -> Any:
    """Over Bernstein coefficients, for samples that are `clouds` (N, n, d) of equal masses."""
    cells, corners = result.cells, result.points[result.cells]
    pairs = np.sort(np.stack(np.broadcast_arrays(cells[:, :, None], cells[:, None]), axis=-1))
    names = np.unique(pairs.reshape(-1, 2), axis=0, return_inverse=True)[1].reshape(pairs.shape[:3])
    # At corner a, the gradient is twice that of the linear function with the values c_ab.
    copies = np.repeat(corners, cells.shape[1], axis=0).reshape(-1, corners.shape[2])
    hats = operators(copies, _apart(names.reshape(cells.size, -1)))[0]
    gradient = (
        2 * hats @ sparse.csr_array((np.ones(names.size), (np.arange(names.size), names.ravel())))
    )
    inverses, loads = np.linalg.inv(np.insert(corners, 0, 1, axis=2)), []
    for cloud in clouds:
        weights = np.einsum("pj,cja->pca", np.insert(cloud, 0, 1, axis=1), inverses)
        cell = weights.min(axis=2).argmax(axis=1)
        own = weights[np.arange(len(cloud)), cell]
        shares = own[:, :, None] * own[:, None] / len(cloud)
        loads.append(np.bincount(names[cell].ravel(), shares.ravel(), gradient.shape[1]))
    return _most(result.weights, gradient, cells.size, gradient.shape[1], np.array(loads), tol)


def _scaled(result: SavedResult) -> Floats:
    return result.points / result.summary["length_scale"]


def _apart(cells: Floats) -> Floats:
    """The same cells, each with nodes of its own."""
    return np.arange(cells.size).reshape(cells.shape)


def _least(
    weights: Floats,
    gradient: Any,
    volumes: Floats,
    masses: Floats,
    loads: Floats,
    p: float,
    eps: float,
    tol: float,
) -> Any:
    d = gradient.shape[0] // len(volumes)
    count, nodes, pairs = len(weights), len(masses), len(weights) * len(volumes)
    q, powers = 1 / (1 - 1 / p), pairs if math.isfinite(p) else 0
    pick = sparse.eye_array(nodes + pairs * (d + 1) + powers, format="csr")
    median, cones, power = (
        pick[:nodes],
        pick[nodes : nodes + pairs * (d + 1)],
        pick[pick.shape[0] - powers :],
    )
    is_flow = np.arange(cones.shape[0]) % (d + 1) > 0
    flows, sizes = cones[is_flow], cones[~is_flow]

    balance = sparse.block_diag([gradient.T] * count) @ flows + sparse.vstack(
        [sparse.eye_array(loads.shape[1], nodes) @ median] * count
    )
    rows, right = (
        [balance, -median, -cones],
        [loads.ravel(), np.zeros(nodes + cones.shape[0])],
    )
    kinds = [clarabel.ZeroConeT(loads.size), clarabel.NonnegativeConeT(nodes)]
    kinds += [clarabel.SecondOrderConeT(d + 1)] * pairs
    if powers:  # w^(1/q) v^(1 − 1/q) ≥ v|σ| makes w at least v|σ|^q
        by_cone = np.arange(3 * pairs).reshape(3, -1).T.ravel()
        rows.append(-sparse.vstack([power, 0 * power, sizes]).tocsr()[by_cone])
        right.append(np.kron(np.tile(volumes, count), [0, 1, 0]))
        kinds += [clarabel.PowerConeT(1 / q)] * pairs
    cost = np.repeat(weights**q / q, len(volumes)) @ (power if powers else sizes)
    quadratic = median.T @ sparse.diags_array(eps / masses) @ median
    return _solve(quadratic, cost, rows, right, kinds, tol)


def most_work(result: SavedResult, tol: float) -> Any:
    """The dual program at p = ∞ and ε = 0, over the potentials. Its value is negated."""
    gradient, volumes, masses = operators(result.points, result.cells)
    return _most(result.weights, gradient, len(volumes), len(masses), result.sample_masses, tol)


def _most(weights: Floats, gradient: Any, cells: int, sites: int, loads: Floats, tol: float) -> Any:
    d, unknowns = gradient.shape[0] // cells, loads.size
    into_cones = sparse.kron(sparse.eye_array(cells), sparse.eye_array(d + 1, d, k=-1))
    rows = [
        sparse.kron(weights[None], sparse.eye_array(sites, loads.shape[1])),
        sparse.block_diag([into_cones @ gradient] * len(weights)),
    ]
    right = [np.zeros(sites), np.tile(np.eye(d + 1)[0], len(weights) * cells)]
    kinds = [clarabel.NonnegativeConeT(sites)]
    kinds += [clarabel.SecondOrderConeT(d + 1)] * (len(weights) * cells)
    cost = -(weights[:, None] * loads).ravel()
    return _solve(sparse.csc_array((unknowns, unknowns)), cost, rows, right, kinds, tol)


def _solve(quadratic: Any, cost: Floats, rows: list, right: list, kinds: list, tol: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    matrix = sparse.csc_matrix(sparse.vstack(rows))
    matrix.eliminate_zeros()
    program = (sparse.csc_matrix(quadratic), cost, matrix, np.concatenate(right), kinds)
    return clarabel.DefaultSolver(*program, settings).solve()
