"""Edges and facets, with labels that do not depend on the number of ranks."""

from typing import Any

import basix
import numpy as np

from pdemedian.domains.distribute import SIMPLICES
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.checks import count_pieces
from pdemedian.fem.linalg.layout import Layout
from pdemedian.support.arrays import Ints
from pdemedian.support.ranks import Route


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
    return rows, Layout(geometry.ranks, entity_labels(geometry, rows, index_map), index_map)


def count_pinches(geometry: Geometry, sides: Ints, facets: Layout) -> int:
    """How often the cells round a node fall apart into groups that share no facet. Collective."""
    d, labels = geometry.dimension, geometry.nodes.labels[geometry.corners]
    # A facet has a slot for each of its nodes, in the order of their labels.
    places = np.argsort(np.argsort(labels, axis=1), axis=1)
    others = (np.arange(d + 1)[:, None] + np.arange(1, d + 1)) % (d + 1)
    slots = d * sides[:, others] + places[:, :, None] - (places[:, others] < places[:, :, None])
    return count_pieces(facets, slots.reshape(-1, d), d) - geometry.nodes.total


def entity_labels(geometry: Geometry, rows: Ints, index_map: Any) -> Ints:
    """Name each entity after the first cell that has it, given the `rows` of each cell."""
    owned, count = index_map.size_local, rows.shape[1]
    labels = np.full(owned + index_map.num_ghosts, np.iinfo(np.int64).max)
    np.minimum.at(labels, rows, count * geometry.cells.labels[:, None] + np.arange(count))
    route = Route(geometry.ranks.comm, index_map.owners)
    originals = route.send(index_map.ghosts) - index_map.local_range[0]
    np.minimum.at(labels, originals, route.send(labels[owned:]))
    labels[owned:] = route.reply(labels[originals])
    return labels
