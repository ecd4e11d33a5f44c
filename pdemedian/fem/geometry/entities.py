"""Edges and facets, with labels that do not depend on the number of ranks."""

from typing import Any

import basix
import numpy as np

from pdemedian.domains.distribute import SIMPLICES
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.checks import count_pieces
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Ints


def corners_of(d: int, dimension: int) -> Ints:
    """The corners of each entity of `dimension` in a simplex, in DOLFINx's order."""
    return np.array(basix.topology(basix.CellType[SIMPLICES[d]])[dimension])


def entities(geometry: Geometry, dimension: int) -> tuple[Ints, Layout]:
    """The entities of each cell, and their layout. Facet k is opposite corner k. Collective."""
    topology, d = geometry.mesh.topology, geometry.dimension
    topology.create_entities(dimension)
    topology.create_connectivity(d, dimension)
    rows = topology.connectivity(d, dimension).array.reshape(-1, len(corners_of(d, dimension)))
    rows = rows[: geometry.cells.size, :: -1 if dimension == 0 else 1]
    index_map = topology.index_map(dimension)
    return rows, entity_layout(geometry, rows, index_map)


def count_pinches(geometry: Geometry, sides: Ints, facets: Layout) -> int:
    """How often the cells round a node fall apart into groups that share no facet. Collective."""
    d, labels = geometry.dimension, geometry.nodes.labels[geometry.corners]
    # A facet has a slot for each of its nodes, in the order of their labels.
    places = np.argsort(np.argsort(labels, axis=1), axis=1)
    others = (np.arange(d + 1)[:, None] + np.arange(1, d + 1)) % (d + 1)
    slots = d * sides[:, others] + places[:, :, None] - (places[:, others] < places[:, :, None])
    return count_pieces(facets, slots.reshape(-1, d), d) - geometry.nodes.total


def entity_layout(geometry: Geometry, rows: Ints, index_map: Any) -> Layout:
    """Each entity is named after the first cell that has it, given the `rows` of each cell."""
    labels, count = np.full(index_map.size_local + index_map.num_ghosts, 2**62), rows.shape[1]
    np.minimum.at(
        labels, rows.ravel(), np.add.outer(count * geometry.cells.labels, range(count)).ravel()
    )
    layout = Layout(geometry.ranks, labels, index_map)
    layout.add_ghosts(labels, np.minimum)
    return layout
