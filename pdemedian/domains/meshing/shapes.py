"""Built-in shapes, meshed unstructured."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdemedian.domains.cleaning.checks import checked_mesh
from pdemedian.domains.mesh_data import MeshData, Outline
from pdemedian.domains.meshing.geo import check_cell_count, mesh_program
from pdemedian.domains.meshing.regions import Box, Polygon, Region, Round, rounded
from pdemedian.support.coordinates import checked_box, finite_numbers, positive_number
from pdemedian.support.errors import InputError
from pdemedian.support.text import choices, shown

# Each shape's parameters.
SHAPES: dict[str, tuple[str, ...]] = {
    "interval": (),
    "square": (),
    "cube": (),
    "rectangle": ("box",),
    "box": ("box",),
    "disk": ("center", "radius"),
    "ball": ("center", "radius"),
    "sphere": ("center", "radius"),
    "ellipse": ("center", "radii"),
    "polygon": ("vertices",),
    "lshape": (),
}
SHAPE_PARAMETERS = ("box", "center", "radius", "radii", "vertices")

_REQUIRED = ("box", "radii", "vertices")
_BOX_DIMENSIONS = {"interval": 1, "square": 2, "rectangle": 2, "cube": 3, "box": 3}
_L_SHAPE = ((0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1))


def make_mesh(shape: str, size: float, **given: Any) -> MeshData:
    """Mesh a shape with edges of about `size`. The same arguments give the same mesh.

    "interval", "square", "cube" and "lshape" are the unit ones. "rectangle" and "box" take
    `box`, the lower corner and then the upper. "disk", "ball" and the surface "sphere" take
    `center` (the origin) and `radius` (1), "ellipse" `center` and `radii`, "polygon" `vertices`.
    """
    region = shape_region(shape, {key: value for key, value in given.items() if value is not None})
    size = checked_size(region, size, shape)
    unit_size = rounded(min(size / region.scale, 2.0))
    if region.dimension == 1:
        count = math.ceil(rounded(1 / unit_size))
        cells = np.arange(count)[:, None] + [0, 1]
        return checked_mesh(np.linspace(region.lower, region.upper, count + 1), cells, shape)
    raw = mesh_program(region.program(), unit_size, {}, shape)
    kind = "triangle" if region.dimension == 2 else "tetra"
    cells = np.concatenate([block.nodes for block in raw.blocks if block.kind == kind])
    mesh = checked_mesh(region.from_unit(raw.points[:, : len(region.lower)]), cells, shape)
    if not isinstance(region, Round):
        return mesh
    middle, radii = (region.upper + region.lower) / 2, (region.upper - region.lower) / 2
    return replace(mesh, outline=Outline(shape, middle, radii.min(), region.measure))


def checked_size(region: Region, size: float, name: str) -> float:
    size = positive_number(size, f"{name}: size")
    check_cell_count(region.measure, region.dimension, size, name)
    return size


def shape_region(shape: str, parameters: Mapping[str, Any]) -> Region:
    """Check a shape's name and parameters, and return its exact geometry."""
    if not isinstance(shape, str) or shape not in SHAPES:
        raise InputError(f"unknown shape {shown(shape)}; {choices(str(shape), SHAPES)}")
    for key in parameters:
        if key not in SHAPES[shape]:
            owners = ", ".join(other for other, keys in SHAPES.items() if key in keys)
            raise InputError(f"the shape {shape} takes no {key}; these do: {owners or 'none'}")
    for key in SHAPES[shape]:
        if key in _REQUIRED and key not in parameters:
            raise InputError(f"the shape {shape} needs {key}")
    if shape in ("polygon", "lshape"):
        return Polygon(parameters.get("vertices", _L_SHAPE), shape)
    if shape in _BOX_DIMENSIONS:
        axes = _BOX_DIMENSIONS[shape]
        box = checked_box(parameters.get("box", [0] * axes + [1] * axes), axes, f"{shape}: box")
        return Box(np.array(box[:axes]), np.array(box[axes:]), axes, shape)
    axes = 3 if shape in ("ball", "sphere") else 2
    center = finite_numbers(parameters.get("center", [0] * axes), axes, f"{shape}: center")
    radii = np.full(axes, positive_number(parameters.get("radius", 1), f"{shape}: radius"))
    if shape == "ellipse":
        radii = finite_numbers(parameters["radii"], 2, "ellipse: radii")
        if radii.min() <= 0:
            raise InputError(f"ellipse: radii must be positive, not {radii.tolist()}")
    with np.errstate(over="ignore"):
        return Round(center - radii, center + radii, 3 if shape == "ball" else 2, shape)
