"""A median on a mesh: the samples, the median, the flows between them, and how the run went."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pdemedian.plots.figures import MOST_RANKED, draw_levels, draw_ranking, headline
from pdemedian.plots.grid import MEDIAN_COLOR, SAMPLE_COLORS
from pdemedian.plots.panels import Layer, draw_arrows, draw_map, draw_mesh, paint, positions
from pdemedian.plots.saving import labels, save_figure
from pdemedian.plots.scenes import MOST_COLORS, Scene, median_scene, scenes
from pdemedian.results.part import Part
from pdemedian.results.saved import SavedResult

_WIDTH = 13  # in inches
_FROM_BEHIND = ("from −x", "from +y", "from −z")  # seen from there, the first axis runs leftwards
_MAPS = {"cost": "cost", "indicators": "each cell's part of the gap"}

Panel = Callable[[Axes], None]


def draw(result: SavedResult, path: Path) -> None:
    draw_scenes(scenes(Part(result.summary, result.fields)), result.summary, path)


def draw_scenes(found: list[Scene], summary: Mapping[str, Any], path: Path) -> None:
    count, first = len(summary["weights"]), found[0]
    colors = list(SAMPLE_COLORS[:count]) if count <= MOST_COLORS else ["0.3"] * count
    rows = [_line_panels(s, colors) if len(s.axes) == 1 else _panels(s, colors) for s in found]
    heights = [_height(scene) for scene in found]

    more = [_titled(partial(draw_map, scene=first, name=name), _MAPS[name], first)
            for name in _MAPS if name in first.maps]  # fmt: skip
    if "cells" in first.maps:
        more.insert(0, _titled(partial(draw_mesh, scene=first), "the final mesh", first))
        more.append(partial(draw_levels, summary=summary))
    heights.append(3.4 if more else 1.0 + 0.2 * min(count, MOST_RANKED))
    more.append(partial(draw_ranking, summary=summary, colors=colors))
    rows += [more] if len(more) <= 4 else [more[:3], more[3:]]
    heights += heights[-1:] * (len(rows) - len(heights))

    figure = Figure((_WIDTH, 0.8 + sum(heights)), layout=ConstrainedLayoutEngine(h_pad=0.08))
    strips = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
    for strip, panels in zip(strips, rows, strict=True):
        row = strip.subplots(1, len(panels), squeeze=False)[0]
        for axes, panel in zip(row, panels, strict=True):
            panel(axes)
    figure.suptitle(headline(summary))
    if count <= MOST_COLORS:
        marks = [axes.plot([], [], "s", color=color)[0] for color in (*colors, MEDIAN_COLOR)]
        names = [*labels(summary["names"], 24), "median"]
        figure.legend(marks, names, loc="outside lower center", ncols=len(marks), frameon=False)
    save_figure(figure, path)


def draw_median(axes: Axes, result: SavedResult) -> None:
    """The median alone, in one panel."""
    _draw_median(axes, median_scene(Part(result.summary, result.fields)))


def _draw_median(axes: Axes, scene: Scene) -> None:
    if len(scene.axes) == 1:
        axes.plot(positions(scene), scene.median[0], color=MEDIAN_COLOR)
    else:
        paint(axes, scene, [(scene.median, 1.0, MEDIAN_COLOR)])


def _height(scene: Scene) -> float:
    rows, columns = scene.median.shape
    return 3.6 if len(scene.axes) == 1 else 1.0 + 3.5 * min(max(rows / columns, 0.2), 1)


def _titled(panel: Panel, title: str, scene: Scene) -> Panel:
    def draw_titled(axes: Axes) -> None:
        panel(axes)
        if scene.title in _FROM_BEHIND:  # or a left hemisphere would look like a right one
            axes.invert_xaxis()
        axes.set_title(f"{title}, {scene.title}" if scene.title else title)

    return draw_titled


def _panels(scene: Scene, colors: list[str]) -> list[Panel]:
    def samples(strength: float) -> list[Layer]:
        return [(ink, strength, color) for ink, color in zip(scene.samples, colors, strict=False)]

    def flows(axes: Axes) -> None:
        moved = [] if scene.transport is None else [(scene.transport, 0.6, "0.15")]
        paint(axes, scene, [*samples(0.15), (scene.median, 0.3, MEDIAN_COLOR), *moved])
        draw_arrows(axes, scene, colors)

    layers = samples(0.6 if len(colors) <= MOST_COLORS else 1.0)
    return [
        _titled(partial(paint, scene=scene, layers=layers), "samples", scene),
        _titled(partial(_draw_median, scene=scene), "median", scene),
        _titled(flows, "transport density and flows", scene),
    ]


def _line_panels(scene: Scene, colors: list[str]) -> list[Panel]:
    def densities(axes: Axes) -> None:
        for density, color in zip(scene.samples, colors, strict=True):
            axes.plot(positions(scene), density[0], color=color, linewidth=1)
        _draw_median(axes, scene)
        axes.set(title="densities", xlabel="x")

    def flows(axes: Axes) -> None:
        assert scene.flows is not None
        for flow, color in zip(scene.flows, colors, strict=True):
            axes.plot(positions(scene), flow.ravel(), color=color)
        axes.set(title="flows from the median", xlabel="x")

    return [densities, flows]
