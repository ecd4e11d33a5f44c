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
    points = result.points / result.summary["length_scale"]
    gradient, volumes, masses = operators(points, result.cells)
    weights, d = result.weights, points.shape[1]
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

    balance = sparse.block_diag([gradient.T] * count) @ flows + sparse.vstack([median] * count)
    rows, right = (
        [balance, -median, -cones],
        [result.sample_masses.ravel(), np.zeros(nodes + cones.shape[0])],
    )
    kinds = [clarabel.ZeroConeT(count * nodes), clarabel.NonnegativeConeT(nodes)]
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
    weights, d = result.weights, result.points.shape[1]
    cells, unknowns = len(volumes), len(weights) * len(masses)
    into_cones = sparse.kron(sparse.eye_array(cells), sparse.eye_array(d + 1, d, k=-1))
    rows = [
        sparse.kron(weights[None], sparse.eye_array(len(masses))),
        sparse.block_diag([into_cones @ gradient] * len(weights)),
    ]
    right = [np.zeros(len(masses)), np.tile(np.eye(d + 1)[0], len(weights) * cells)]
    kinds = [clarabel.NonnegativeConeT(len(masses))]
    kinds += [clarabel.SecondOrderConeT(d + 1)] * (len(weights) * cells)
    cost = -(weights[:, None] * result.sample_masses).ravel()
    return _solve(sparse.csc_array((unknowns, unknowns)), cost, rows, right, kinds, tol)


def _solve(quadratic: Any, cost: Floats, rows: list, right: list, kinds: list, tol: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    matrix = sparse.csc_matrix(sparse.vstack(rows))
    matrix.eliminate_zeros()
    program = (sparse.csc_matrix(quadratic), cost, matrix, np.concatenate(right), kinds)
    return clarabel.DefaultSolver(*program, settings).solve()
