"""Flat triangle meshes to draw on: a 2D mesh itself, a slice of a solid, or a view of a surface."""

from dataclasses import dataclass

import numpy as np

from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats, Ints

# By the number of corners below the plane, once they are sorted: triangles of cut edges.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Sheet:
    """Each vertex lies at `share` of the way between two nodes of the result's mesh."""

    ends: Ints  # (vertices, 2)
    share: Floats
    triangles: Ints
    cells: Ints  # the cell of the result that each triangle lies in
    axes: list[int]  # the two coordinates that are drawn
    title: str = ""

    def at_vertices(self, on_nodes: Floats) -> Floats:
        return (1 - self.share) * on_nodes[self.ends[:, 0]] + self.share * on_nodes[self.ends[:, 1]]


def sheets(result: SavedResult, masses: Floats) -> list[Sheet]:
    """The views of a result in 2D or 3D; `masses` are the median's, at the nodes."""
    if result.points.shape[1] == 2:
        return [_whole_cells(result, np.arange(len(result.cells)), [0, 1])]
    views = [([0, 1], 2), ([0, 2], 1), ([1, 2], 0)]
    if result.cells.shape[1] == 4:
        return [_slice(result, axes, normal, masses) for axes, normal in views]
    # A surface is drawn from the back to the front, from both sides of its flattest direction.
    axes, normal = min(views, key=lambda view: np.ptp(result.points[:, view[1]]).round(12))
    order = np.argsort(result.points[result.cells, normal].mean(axis=1))
    name = "xyz"[normal]
    return [
        _whole_cells(result, order, axes, f"from +{name}"),
        _whole_cells(result, order[::-1], axes, f"from −{name}"),
    ]


def _whole_cells(result: SavedResult, cells: Ints, axes: list[int], title: str = "") -> Sheet:
    nodes = np.arange(len(result.points))
    ends = np.column_stack([nodes, nodes])
    return Sheet(ends, np.zeros(len(nodes)), result.cells[cells], cells, axes, title)


def _slice(result: SavedResult, axes: list[int], normal: int, masses: Floats) -> Sheet:
    """The cut that halves the median's mass."""
    heights = result.points[:, normal]
    order = np.argsort(heights)
    level = heights[order][np.searchsorted(np.cumsum(masses[order]), masses.sum() / 2)]
    level += 1e-6 * np.ptp(heights) * (1 if level < heights.max() else -1)  # clear of the nodes
    corners = np.take_along_axis(result.cells, np.argsort(heights[result.cells], axis=1), axis=1)
    below = (heights[corners] < level).sum(axis=1)
    cuts = [(np.flatnonzero(below == count), edges) for count in _CUTS for edges in _CUTS[count]]
    ends = np.concatenate([corners[cells][:, edges].reshape(-1, 2) for cells, edges in cuts])
    low, high = heights[ends].T
    return Sheet(
        ends,
        (level - low) / (high - low),
        np.arange(len(ends)).reshape(-1, 3),
        np.concatenate([cells for cells, _ in cuts]),
        axes,
        f"{'xyz'[normal]} = {level:.3g}",
    )
