"""The sizes of a saved result's cells and nodes, to integrate its fields with."""

from pdemedian.results.part import Part
from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats


def cell_volumes(result: SavedResult) -> Floats:
    return Part(result.summary, result.fields).volumes


def node_masses(result: SavedResult) -> Floats:
    """The lumped mass m_k = ∫φ_k."""
    return Part(result.summary, result.fields).node_masses
