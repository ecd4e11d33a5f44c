"""The sizes of a saved result's cells and nodes, to integrate its fields with."""

import numpy as np

from pdemedian.domains.simplices import measures
from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats


def cell_volumes(result: SavedResult) -> Floats:
    return measures(result.points[result.cells])


def node_masses(result: SavedResult) -> Floats:
    """The lumped mass m_k = ∫φ_k."""
    corners = result.cells.shape[1]
    return np.bincount(result.cells.ravel(), np.repeat(cell_volumes(result) / corners, corners))
