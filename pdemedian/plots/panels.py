"""The rasters of a mesh result, each drawn on one pair of axes."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgb
from numpy.lib.stride_tricks import sliding_window_view

from pdemedian.plots.scenes import Scene
from pdemedian.support.arrays import Floats

_PAPER = "#f6f4ee"
_FEWEST_PIXELS = 60  # ink on fewer is enlarged into dots
_DOT = np.hypot(*np.ogrid[-4:5, -4:5]) < 4.3

Layer = tuple[Floats, float, str]  # opacities, a factor on them, and a colour


def paint(axes: Axes, scene: Scene, layers: Sequence[Layer]) -> None:
    colors = np.tile(
        np.array(to_rgb("0.85" if scene.is_curve else _PAPER), "f"), (*scene.median.shape, 1)
    )
    for ink, strength, color in layers:
        ink = np.nan_to_num(ink)
        if scene.is_curve or ink.sum() < _FEWEST_PIXELS * ink.max():
            ink = _thickened(ink)
        colors += strength * ink[..., None] * (np.array(to_rgb(color), "f") - colors)
    _show(axes, scene, colors)


def draw_arrows(axes: Axes, scene: Scene, colors: Sequence[str]) -> None:
    if scene.flows is None or scene.spacing is None or scene.is_curve:
        return
    arrows = np.nan_to_num(scene.flows)
    squares = np.indices(arrows.shape[2:])[::-1].T + 0.5
    where = (scene.extent[::2] + squares * scene.spacing).T
    sizes = np.linalg.norm(arrows, axis=1)
    typical = np.quantile(sizes[sizes >= 0.01 * sizes.max()], 0.9) or 1.0
    for arrow, size, color in zip(arrows, sizes, colors, strict=True):
        if (strong := size > 0.08 * typical).any():
            scaled = arrow[:, strong] / np.maximum(size[strong], typical) * scene.spacing.max()
            axes.quiver(
                *where[:, strong], *scaled, color=color, angles="xy", scale_units="xy", scale=1,
                pivot="middle", width=0.005,
            )  # fmt: skip
    axes.set(xlim=scene.extent[:2], ylim=scene.extent[2:])


def draw_map(axes: Axes, scene: Scene, name: str) -> None:
    """One of the scene's `maps`, with its scale."""
    values = scene.maps[name]
    low, high = np.nanmin(values), np.nanmax(values)
    if len(scene.axes) == 1:
        axes.plot(positions(scene), values[0], color="0.3")
        axes.set(xlabel="x", ylim=(0, 1.05 * high or 1))
        return
    scale = Normalize(low, high) if high - low > 1e-9 * high else Normalize(0, 2 * high or 1)
    if name == "indicators" and high > 0:
        scale = LogNorm(high / 1000, high, clip=True)
    shades = ScalarMappable(scale, colormaps["Oranges" if name == "indicators" else "Purples"])
    values = np.nan_to_num(values)
    _show(axes, scene, shades.to_rgba(_thickened(values) if scene.is_curve else values)[..., :3])
    axes.figure.colorbar(shades, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def draw_mesh(axes: Axes, scene: Scene) -> None:
    """The borders of the cells. Where they are too close to tell apart, a shade for their size."""
    cells, sizes = scene.maps["cells"], scene.maps["sizes"]
    if len(scene.axes) == 1:
        axes.semilogy(positions(scene), sizes[0] * np.ptp(scene.extent) / sizes.size, color="0.3")
        axes.set(xlabel="x", ylabel="length of the cells")
        return
    borders = np.zeros(cells.shape, dtype=bool)
    borders[1:] = abs(np.diff(cells, axis=0)) > 0
    borders[:, 1:] |= abs(np.diff(cells, axis=1)) > 0
    shade, clear = 1 / (1 + sizes / 2), np.clip(sizes / 2 - 1, 0, 1)
    paint(axes, scene, [(clear * 0.7 * borders + (1 - clear) * shade, 1.0, "0.1")])


def positions(scene: Scene) -> Floats:
    """Of the pixels on the line."""
    return np.linspace(scene.extent[0], scene.extent[1], 2 * scene.median.size + 1)[1::2]


def _thickened(values: Floats) -> Floats:
    shifted = sliding_window_view(np.pad(values, len(_DOT) // 2), values.shape)
    return shifted.max(axis=(0, 1), where=_DOT[:, :, None, None], initial=0)


def _show(axes: Axes, scene: Scene, colors: Floats) -> None:
    on_mesh = np.isfinite(scene.median)
    picture = np.full((*on_mesh.shape, 3), 255, np.uint8)
    on_mesh = _thickened(on_mesh) if scene.is_curve else on_mesh
    picture[on_mesh] = np.rint(255 * colors[on_mesh])
    left, right, bottom, top = scene.extent
    axes.imshow(picture, origin="lower", extent=(left, right, bottom, top))
    if scene.title or scene.axes != [0, 1]:
        axes.set(xlabel="xyz"[scene.axes[0]], ylabel="xyz"[scene.axes[1]])
    axes.locator_params(nbins=5)
