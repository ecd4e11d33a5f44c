"""A median on a mesh: the samples, the median, and the flows between them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from pdemedian.plots.grid import MEDIAN_COLOR, SAMPLE_COLORS
from pdemedian.plots.saving import literal, save_figure
from pdemedian.plots.slices import Sheet, sheets
from pdemedian.results.brackets import bracket
from pdemedian.results.measures import cell_volumes, node_masses
from pdemedian.results.saved import SavedResult
from pdemedian.support.arrays import Floats

_PAPER = np.array(to_rgb("#f6f4ee"))
_ARROWS_ACROSS = 22

Layer = tuple[Floats, str]  # opacity at the nodes, and a colour


def draw(result: SavedResult, path: Path) -> None:
    figure = Figure(layout="constrained")
    if result.points.shape[1] == 1:
        _draw_on_line(figure, result)
    else:
        _draw_panels(figure, result)
    summary = result.summary
    bounds = bracket(summary["lower_bound"], summary["upper_bound"], 6)
    title = (
        f"p = {float(summary['p']):g}, ε = {summary['eps']:g}, {summary['nodes']:,} nodes: "
        f"the least dispersion on this mesh is in {bounds}"
    )
    figure.suptitle(title if summary["converged"] else f"NOT CONVERGED. {title}")
    if len(result.weights) <= len(SAMPLE_COLORS):
        colors = [*_colors(result), MEDIAN_COLOR]
        marks = [figure.axes[0].plot([], [], "s", color=color)[0] for color in colors]
        labels = [literal(name, 24) for name in (*summary["names"], "median")]
        figure.legend(marks, labels, loc="outside lower center", ncols=len(marks), frameon=False)
    save_figure(figure, path)


def draw_median(axes: Axes, result: SavedResult) -> None:
    """The median alone, in one panel."""
    if result.points.shape[1] == 1:
        order = np.argsort(result.points[:, 0])
        axes.plot(result.points[order, 0], result.density[order], color=MEDIAN_COLOR)
    else:
        masses = node_masses(result)
        ink = _ink(result.density, masses)
        _paint(axes, result, _views(result, masses)[0], [(ink, MEDIAN_COLOR)])


def _views(result: SavedResult, masses: Floats) -> list[Sheet | None]:
    return [None] if result.cells.shape[1] == 2 else [*sheets(result, masses * result.density)]


def _colors(result: SavedResult) -> list[str]:
    count = len(result.weights)
    return list(SAMPLE_COLORS[:count]) if count <= len(SAMPLE_COLORS) else ["0.3"] * count


def _draw_panels(figure: Figure, result: SavedResult) -> None:
    masses = node_masses(result)
    samples = [
        (0.6 * _ink(load / masses, masses), color)
        for load, color in zip(result.sample_masses, _colors(result), strict=True)
    ]
    if len(samples) > len(SAMPLE_COLORS):
        samples = [(_ink(result.weights @ result.sample_masses / masses, masses), "0.3")]
    median = (_ink(result.density, masses), MEDIAN_COLOR)
    corners = result.cells.shape[1]
    moved = result.weights @ np.linalg.norm(result.flows, axis=2) * cell_volumes(result) / corners
    transport = np.bincount(result.cells.ravel(), np.repeat(moved, corners)) / masses
    flowing = transport @ masses > 1e-9 * result.summary["length_scale"]
    shading = 0.6 * _ink(transport, masses) if flowing else 0 * masses
    faint = [(ink / 2, color) for ink, color in samples]
    flows = [(shading, "0.25"), *faint, median]
    panels = {"samples": samples, "median": [median], "transport density and flows": flows}
    views = _views(result, masses)
    figure.set_size_inches(13, 0.9 + 4 * len(views))
    for row, sheet in zip(figure.subplots(len(views), 3, squeeze=False), views, strict=True):
        for axes, (title, layers) in zip(row, panels.items(), strict=True):
            _paint(axes, result, sheet, layers)
            axes.set_title(f"{title}, {sheet.title}" if sheet and sheet.title else title)
        if sheet is not None and shading.any() and len(result.weights) <= len(SAMPLE_COLORS):
            _draw_arrows(row[2], result, sheet)


def _ink(density: Floats, masses: Floats) -> Floats:
    """Opacity from 0 to 1. The densest 5% of the mass saturates, so that it hides nothing."""
    order = np.argsort(density)
    below = np.cumsum((density * masses)[order])
    return np.clip(density / density[order][np.searchsorted(below, 0.95 * below[-1])], 0, 1)


def _paint(axes: Axes, result: SavedResult, sheet: Sheet | None, layers: list[Layer]) -> None:
    colors = np.tile(_PAPER, (len(result.points), 1))
    for opacity, color in layers:
        colors += opacity[:, None] * (to_rgb(color) - colors)
    if sheet is None:  # a curve in the plane or in space, seen along z
        segments = result.points[result.cells][:, :, :2]
        axes.add_collection(LineCollection(list(segments), colors="0.7", linewidths=6))
        axes.add_collection(
            LineCollection(list(segments), colors=colors[result.cells].mean(axis=1), linewidths=4)
        )
    else:
        x, y = (sheet.at_vertices(result.points[:, axis]) for axis in sheet.axes)
        shades = np.column_stack([sheet.at_vertices(channel) for channel in colors.T]).clip(0, 1)
        axes.add_collection(
            TriMesh(Triangulation(x, y, sheet.triangles), facecolors=shades, rasterized=True),
            autolim=False,
        )
        axes.update_datalim([(x.min(), y.min()), (x.max(), y.max())])
        axes.margins(0)
        if result.points.shape[1] == 3:
            axes.set(xlabel="xyz"[sheet.axes[0]], ylabel="xyz"[sheet.axes[1]])
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.locator_params(nbins=5)


def _draw_arrows(axes: Axes, result: SavedResult, sheet: Sheet) -> None:
    vertices = np.column_stack([sheet.at_vertices(result.points[:, axis]) for axis in sheet.axes])
    centres = vertices[sheet.triangles].mean(axis=1)
    spacing = np.ptp(vertices, axis=0).max() / _ARROWS_ACROSS
    position = (centres - vertices.min(axis=0)) / spacing
    _, boxes = np.unique(position.astype(int) @ [1, _ARROWS_ACROSS + 1], return_inverse=True)
    shown = np.ones(len(boxes), dtype=bool)
    if result.cells.shape[1] == 3 and result.points.shape[1] == 3:
        # On a surface, keep to the layer drawn last, which is the visible one.
        last = np.zeros(boxes.max() + 1, dtype=int)
        last[boxes] = np.arange(len(boxes))
        middles = result.points[result.cells[sheet.cells]].mean(axis=1)
        shown = np.linalg.norm(middles - middles[last[boxes]], axis=1) < 3 * spacing

    def box_means(values: Floats) -> Floats:
        sums = [np.bincount(boxes, column * shown) for column in values.T]
        return np.array(sums) / np.bincount(boxes, shown)

    where = box_means(centres)
    arrows = [box_means(flow[sheet.cells][:, sheet.axes]) for flow in result.flows]
    sizes = np.linalg.norm(arrows, axis=1)
    typical = np.quantile(sizes[sizes >= 0.01 * sizes.max()], 0.9) or 1.0
    for arrow, size, color in zip(arrows, sizes, _colors(result), strict=True):
        strong = size > 0.08 * typical
        if strong.any():
            scaled = arrow[:, strong] / np.maximum(size[strong], typical) * spacing
            axes.quiver(
                *where[:, strong],
                *scaled,
                color=color,
                angles="xy",
                scale_units="xy",
                scale=1,
                pivot="middle",
                width=0.005,
            )


def _draw_on_line(figure: Figure, result: SavedResult) -> None:
    figure.set_size_inches(11, 4.4)
    densities, flows = figure.subplots(1, 2)
    x, masses = result.points[:, 0], node_masses(result)
    middles = x[result.cells].mean(axis=1)
    nodes, cells = np.argsort(x), np.argsort(middles)
    for load, flow, color in zip(result.sample_masses, result.flows, _colors(result), strict=True):
        densities.plot(x[nodes], (load / masses)[nodes], color=color, linewidth=1)
        flows.plot(middles[cells], flow[cells, 0], color=color)
    draw_median(densities, result)
    densities.set(title="densities", xlabel="x")
    flows.set(title="flows from the median", xlabel="x")
