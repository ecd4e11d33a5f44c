"""What a mesh is seen as: itself, slices of a solid, or the two sides of a surface."""

from dataclasses import dataclass

import numpy as np

from pdemedian.results.part import Part
from pdemedian.support.arrays import Floats, Ints

_BINS = 1024
_PLANES = (([0, 1], 2), ([0, 2], 1), ([1, 2], 0))
# By the number of corners below the plane, once they are sorted: triangles of cut edges.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class View:
    """Triangles or segments, whose corners lie at `share` of the way between two nodes."""

    axes: list[int]  # the coordinates that are drawn
    cells: Ints  # the cell that each lies in
    starts: Ints  # (simplices, corners)
    ends: Ints | None = None
    share: Floats | float = 0.0
    nearness: Floats | None = None  # at the nodes, where some simplices hide others
    title: str = ""

    def at_corners(self, on_nodes: Floats) -> Floats:
        values = on_nodes[self.starts]
        return values if self.ends is None else values + self.share * (on_nodes[self.ends] - values)


def views(part: Part) -> list[View]:
    """Collective among the parts."""
    if part.cells.shape[1] == 4:
        return [_slice(part, axes, normal) for axes, normal in _PLANES]
    whole, dimension = (np.arange(len(part.cells)), part.cells), part.points.shape[1]
    if dimension < 3:
        return [View([0, 1][:dimension], *whole)]
    sides = part.box[1] - part.box[0]
    axes, normal = min(_PLANES, key=lambda plane: (sides[plane[1]] / sides.max()).round(2))
    if part.cells.shape[1] == 2 or sides[normal] <= 1e-12 * sides.max():
        return [View(axes, *whole)]
    heights = (part.points[:, normal] - part.box[0, normal]) / sides.max()
    return [
        View(axes, *whole, nearness=sign * heights, title=f"from {text}{'xyz'[normal]}")
        for sign, text in ((1, "+"), (-1, "−"))
    ]


def quantile(part: Part, values: Floats, weights: Floats, share: float) -> float:
    """The value with this share of all parts' weights below it, to 1e-9 of the values' range."""
    ends = part.max(np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)]))
    low, width = -ends[0], ends.sum()
    for _ in range(3 if width > 0 else 0):
        width /= _BINS
        bins = np.clip((values - low) / width, 0, _BINS - 1).astype(int)
        below = np.cumsum(part.sum(np.bincount(bins, weights, _BINS).astype(float)))
        # A little less, so that rounding does not decide where symmetry makes a tie.
        low += width * np.searchsorted(below, (share - 1e-7) * below[-1])
    return float(low + width)


def _slice(part: Part, axes: list[int], normal: int) -> View:
    """The cut that halves the median's mass."""
    heights, (lowest, highest) = part.points[:, normal], part.box[:, normal]
    if "cell_density" in part.fields:
        middles = sum(heights[corner] for corner in part.cells.T) / 4
        level = quantile(part, np.asarray(middles), part.fields["cell_density"] * part.volumes, 0.5)
    else:
        masses = part.fields["density"] * part.node_masses
        level = quantile(part, heights[: part.owned], masses[: part.owned], 0.5)
    clear = 1e-6 * (highest - lowest)  # of the nodes
    level = min(level + clear, highest - clear)
    below = (heights < level)[part.cells].sum(axis=1, dtype=np.int8)
    cut_cells, cut_edges = [], []
    for count, triangles in _CUTS.items():
        cells = np.flatnonzero(below == count)
        order = np.argsort(heights[part.cells[cells]], axis=1, kind="stable")
        corners = np.take_along_axis(part.cells[cells], order, axis=1)
        cut_cells += [cells] * len(triangles)
        cut_edges += [corners[:, edges] for edges in triangles]
    starts, ends = np.moveaxis(np.concatenate(cut_edges), 2, 0)
    share = (level - heights[starts]) / (heights[ends] - heights[starts])
    shown = round(level / clear / 100) * clear * 100
    title = f"{'xyz'[normal]} = {shown:.3g}"
    return View(axes, np.concatenate(cut_cells), starts, ends, share, title=title)
