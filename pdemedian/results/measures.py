"""The sizes of a saved result's cells and nodes, to integrate its fields with."""

import math

import numpy as np

from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats


def cell_volumes(result: SavedResult) -> Floats:
    corners = result.points[result.cells]
    edges = corners[:, 1:] - corners[:, :1]
    gram = np.linalg.det(edges @ edges.swapaxes(1, 2))
    return np.sqrt(gram.clip(min=0)) / math.factorial(edges.shape[1])


def node_masses(result: SavedResult) -> Floats:
    """The lumped mass m_k = ∫φ_k."""
    corners = result.cells.shape[1]
    return np.bincount(result.cells.ravel(), np.repeat(cell_volumes(result) / corners, corners))
