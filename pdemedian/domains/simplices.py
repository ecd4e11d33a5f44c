"""Geometry and bookkeeping of many simplices at once."""

from itertools import combinations

import numpy as np

from pdemedian.support.arrays import Floats, Ints

_HALVES = {
    1: ["00 01", "01 11"],
    2: ["00 01 02", "11 12 01", "22 02 12", "01 12 02"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}
# By dimension: the children of a simplex, each corner as the two corners that it lies between.
CHILDREN = {
    d: np.array([[list(map(int, pair)) for pair in child.split()] for child in children])
    for d, children in _HALVES.items()
}


def halved(corners: Floats) -> Floats:
    """The 2^d children of each of the simplices (k, d + 1, …), one parent after another."""
    weights = np.eye(corners.shape[1])[CHILDREN[corners.shape[1] - 1]].mean(axis=2)
    return (weights @ corners[:, None]).reshape(-1, *corners.shape[1:])


def measures(corners: Floats) -> Floats:
    """Count, length, area or volume of simplices with `corners` (k, 1 to 4, d)."""
    edges = in_space(corners[:, 1:] - corners[:, :1])
    dimension = edges.shape[1]
    if dimension == 0:
        return np.ones(len(corners))
    if dimension == 1:
        return np.linalg.norm(edges[:, 0], axis=1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    if dimension == 2:
        return np.linalg.norm(normals, axis=1) / 2
    return np.abs(np.einsum("ki,ki->k", normals, edges[:, 2])) / 6


def slopes_of(corners: Floats) -> Floats:
    """For simplices (k, d + 1, D), the gradients (k, d, D) of all barycentrics but the first."""
    edges = list(in_space(corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2))
    # Completing the edges to a basis of R³ gives the inverse by cross products, on surfaces too.
    duals = edges
    if len(edges) > 1:
        a, b, c = (*edges, np.cross(edges[0], edges[1]))[:3]
        duals = [np.cross(*pair) for pair in [(b, c), (c, a), (a, b)][: len(edges)]]
    sizes = np.einsum("ij,ij->i", duals[0], edges[0])
    return np.stack([dual[:, : corners.shape[2]] for dual in duals], axis=1) / sizes[:, None, None]


def longest_edges(corners: Floats) -> Floats:
    squares = np.zeros(len(corners))
    for start, end in combinations(range(corners.shape[1]), 2):
        edges = corners[:, start] - corners[:, end]
        np.maximum(squares, np.einsum("ki,ki->k", edges, edges), out=squares)
    return np.sqrt(squares)


def in_space(vectors: Floats) -> Floats:
    """Pad the last axis with zeros to three components."""
    missing = 3 - vectors.shape[-1]
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, missing)]) if missing else vectors


def distinct_rows(rows: Floats | Ints) -> tuple[Ints, Ints]:
    """Where each distinct row first stands, in order, and each row's place in that list."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    original = np.empty(len(rows), dtype=np.int64)
    original[order] = order[new][np.cumsum(new) - 1]
    is_first = original == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[original]


def components(count: int, starts: Ints, ends: Ints) -> tuple[int, Ints]:
    """How many pieces these links join `count` nodes into, and the piece of each node."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(starts), dtype=bool), (starts, ends)), shape=(count, count))
    return connected_components(links, directed=False)


def position(point: Floats) -> str:
    return "(" + ", ".join(f"{value:.9g}" for value in point) + ")"
