"""The [cost] table of a problem file."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.simplices import position
from pdemedian.problems import toml_tables as toml
from pdemedian.problems.samples import SAMPLES
from pdemedian.samples.fields import group_sample
from pdemedian.samples.images.files import read_cost_image
from pdemedian.samples.kinds import MeshValues
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown

_AS_SAMPLES = ("formula", "image", "field", "vertex_data")


def _is_matrix(rows: Any) -> bool:
    return isinstance(rows, list) and all(
        isinstance(row, list) and all(toml.is_number(x) or toml.TEXT.test(x) for x in row)
        for row in rows
    )


COST_KEYS = {
    **{key: SAMPLES[key].value for key in _AS_SAMPLES},
    **{option: rule for key in _AS_SAMPLES for option, rule in SAMPLES[key].options.items()},
    "groups": toml.Kind(
        "a table of numbers, such as { rock = 2, sand = 1 }",
        lambda value: type(value) is dict and all(map(toml.is_number, value.values())),
    ),
    "matrix": toml.Kind("rows of numbers or formulas, such as [[2, 0], [0, 1]]", _is_matrix),
}


def cost_reader(table: dict[str, Any], where: str) -> Callable[[MeshData | None, int], Any]:
    """What reads the cost of a checked `table`, given the mesh and the number of coordinates."""
    known = (*_AS_SAMPLES, "groups", "matrix")
    kinds = [key for key in known if key in table]
    if len(kinds) != 1:
        raise InputError(f"needs exactly one of {', '.join(known)}")
    options = dict(table)
    value = options.pop(kind := kinds[0])
    if stray := options.keys() - (SAMPLES[kind].options if kind in SAMPLES else {}).keys():
        raise InputError(f"{min(stray)} does not go with {kind}")
    if options.pop("stack", False):
        raise InputError("a cost is no stack: choose one array or band with variable")
    return partial(_read, kind, value, where, options)


def _read(
    kind: str, value: Any, where: str, options: dict[str, Any], mesh: MeshData | None, axes: int
) -> Any:
    if kind == "matrix":
        return value
    if mesh is None and kind in ("field", "groups"):
        raise InputError(f"{where}: a cost by {kind} lives on a mesh, and none is given")
    if kind == "image":
        return read_cost_image(value, **options)
    if kind in SAMPLES:
        return SAMPLES[kind].read(value, where, mesh, axes, **options)
    assert mesh is not None
    costs = np.full(len(mesh.cells), np.nan)
    for name, cost in value.items():
        group = group_sample(mesh, name)
        if not isinstance(group, MeshValues):
            raise InputError(f"{where}: the group {shown(name)} has no cells of the domain")
        if not np.all(np.isnan(held := costs[group.values > 0]) | (held == cost)):
            raise InputError(f"{where}: the group {shown(name)} overlaps one of another cost")
        costs[group.values > 0] = cost
    if np.isnan(costs).any():
        centre = mesh.points[mesh.cells[np.isnan(costs).argmax()]].mean(axis=0)
        raise InputError(f"{where}: none of these groups holds the cell at {position(centre)}")
    return MeshValues(costs, True, "the cost")
