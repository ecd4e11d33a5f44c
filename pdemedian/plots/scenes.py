"""All that the picture of a mesh result shows, as rasters. Needs no Matplotlib."""

from dataclasses import dataclass, field

import numpy as np

from pdemedian.plots.raster import Raster
from pdemedian.plots.views import View, quantile, views
from pdemedian.results.part import Part
from pdemedian.support.arrays import Floats

MOST_COLORS = 6  # more samples are shown as their weighted mean

_PIXELS_ACROSS = {1: 1500, 2: 540, 3: 440}  # by the number of coordinates
_ARROWS_ACROSS = 22


@dataclass(eq=False)
class Scene:
    """One view. Its pictures are those of a `Raster`.

    Attributes:
        median, samples, transport: on the line the densities; otherwise opacities from 0 to 1.
        flows: (N, drawn axes, rows, columns), the means over squares whose sides are `spacing`.
        maps: by name, values on the cells: "cost", "indicators", and for a mesh that was adapted
            "sizes" in pixels and "cells", a number that differs between neighbours.
    """

    axes: list[int]
    title: str
    extent: tuple[float, ...]
    is_curve: bool
    median: Floats
    samples: list[Floats] = field(default_factory=list)
    transport: Floats | None = None
    flows: Floats | None = None
    spacing: Floats | None = None
    maps: dict[str, Floats] = field(default_factory=dict)


def scenes(part: Part) -> list[Scene]:
    """Collective among the parts, which all get the same."""
    with part.in_step():
        seen = views(part)
        rasters = [Raster(part, view, _PIXELS_ACROSS[part.points.shape[1]]) for view in seen]
        found = _medians(part, seen, rasters)
        fields, weights = part.fields, part.fields["weights"]
        is_line, are_few = part.points.shape[1] == 1, len(weights) <= MOST_COLORS
        loads = fields["cell_masses" if _is_mixed(part) else "sample_masses"]
        if not (are_few or is_line):
            loads = [sum(weight * load for weight, load in zip(weights, loads, strict=True))]
        for load in loads:
            for scene, ink in zip(found, _inks(part, rasters, load / _sizes(part)), strict=True):
                scene.samples.append(ink)
        if is_line or (_add_transport(part, rasters, found) and are_few):
            for scene, raster in zip(found, rasters, strict=True):
                side = 1 if is_line else max(raster.shape) // _ARROWS_ACROSS
                means = [[raster.means(f[:, k], side) for k in scene.axes] for f in fields["flows"]]
                scene.flows, scene.spacing = np.array(means), side * raster.pixel
        found[0].maps = _maps(part, rasters[0])
    return found


def median_scene(part: Part) -> Scene:
    """The first view, with the median alone."""
    view = views(part)[0]
    return _medians(part, [view], [Raster(part, view, _PIXELS_ACROSS[part.points.shape[1]])])[0]


def _is_mixed(part: Part) -> bool:
    return "cell_density" in part.fields


def _sizes(part: Part) -> Floats:
    return part.volumes if _is_mixed(part) else part.node_masses


def _medians(part: Part, seen: list[View], rasters: list[Raster]) -> list[Scene]:
    name = next(key for key in ("corner_density", "cell_density", "density") if key in part.fields)
    inks = _inks(part, rasters, part.fields[name])
    return [
        Scene(view.axes, view.title, raster.extent, part.cells.shape[1] == 2, ink)
        for view, raster, ink in zip(seen, rasters, inks, strict=True)
    ]


def _inks(part: Part, rasters: list[Raster], density: Floats) -> list[Floats]:
    """The densest 5% of the mass saturates, so that it hides nothing."""
    if density.ndim == 2:
        pictures, density = [r.of_corners(density) for r in rasters], density.mean(axis=1)
    else:
        pictures = [(r.of_cells if _is_mixed(part) else r.of_nodes)(density) for r in rasters]
    if part.points.shape[1] == 1:
        return pictures
    own = slice(None if _is_mixed(part) else part.owned)
    full = quantile(part, density[own], (density * _sizes(part))[own], 0.95)
    return [np.clip(picture / full, 0, 1).astype(np.float32) for picture in pictures]


def _add_transport(part: Part, rasters: list[Raster], found: list[Scene]) -> bool:
    """Returns whether any mass moves."""
    transport = np.zeros(len(part.cells))
    for weight, flow in zip(part.fields["weights"], part.fields["flows"], strict=True):
        transport += weight * np.sqrt(np.einsum("ki,ki->k", flow, flow))
    if part.sum(transport @ part.volumes) <= 1e-9 * part.summary["length_scale"]:
        return False
    if "flow_coefficients" in part.fields:
        flows = zip(part.fields["weights"], part.fields["flow_coefficients"], strict=True)
        transport = np.asarray(sum(w * np.sqrt(np.einsum("kaai,kaai->ka", c, c)) for w, c in flows))
    elif not _is_mixed(part):  # these flows are right only on average
        transport = part.lumped(transport * part.volumes) / part.node_masses
    for scene, ink in zip(found, _inks(part, rasters, transport), strict=True):
        scene.transport = ink
    return True


def _maps(part: Part, raster: Raster) -> dict[str, Floats]:
    on_cells = {name: part.fields[name] for name in ("cost", "indicators") if name in part.fields}
    if "cost" in on_cells and (cost := on_cells["cost"]).ndim == 3:
        on_cells["cost"] = np.trace(cost, axis1=1, axis2=2) / cost.shape[1]
    if part.summary.get("accuracy") or part.summary.get("median_accuracy"):
        phases = np.sin(part.numbers(np.arange(len(part.points))))
        on_cells["sizes"] = part.volumes ** (1 / (part.cells.shape[1] - 1)) / raster.pixel[0]
        on_cells["cells"] = sum(phases[corner] for corner in part.cells.T)
    return {name: raster.of_cells(values) for name, values in on_cells.items()}
