"""VTK files and surface formats, through meshio."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.meshio_guards import check_nothing_lost, digestible
from pdemedian.domains.raw_mesh import ELEMENTS, Block, RawMesh
from pdemedian.domains.simplices import distinct_rows
from pdemedian.support.errors import InputError

SURFACE_SUFFIXES = (".stl", ".obj", ".off", ".ply")
MESHIO_SUFFIXES = (".vtu", ".vtk", *SURFACE_SUFFIXES)

_KINDS = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "wedge": "prism"}


def read_with_meshio(path: Path) -> RawMesh:
    import meshio

    form = path.suffix.lower()[1:]
    original = path.read_bytes()
    data = digestible(original, form, path)
    complaints = io.StringIO()
    with tempfile.TemporaryDirectory(prefix="pdemedian-") as folder:
        readable = path if data == original else Path(folder) / path.name
        if readable != path:
            readable.write_bytes(data)
        try:
            # Each format's own reader: meshio.read would print, and exit, on a failure.
            with contextlib.redirect_stderr(complaints), warnings.catch_warnings(action="ignore"):
                mesh = getattr(meshio, form).read(str(readable))
            raw = _raw_mesh(mesh)
        except Exception as error:  # meshio raises many kinds, often with no message
            cause = str(error) or f"not a {form.upper()} file that meshio can read"
            raise InputError(f"{path}: truncated, damaged or not supported: {cause}") from None
    if complaint := " ".join(complaints.getvalue().split()):
        # It skips cells and arrays that it does not understand.
        raise InputError(f"{path}: meshio cannot read all of it: {complaint}")
    raw.notes += check_nothing_lost(data, form, len(raw.element_dimensions()), path)
    if path.suffix.lower() in SURFACE_SUFFIXES:
        _merge_equal_points(raw)
    return raw


def _block(cells: Any) -> Block:
    kind = re.sub(r"^vtk_lagrange_|\d+$", "", cells.type.lower())
    kind = _KINDS.get(kind, kind)
    if kind == "polyhedron":
        return Block(kind, np.zeros((len(cells.data), 1), dtype=np.int64))
    nodes = np.asarray(cells.data).astype(np.int64)
    if kind == "pixel":
        return Block("quad", nodes[:, [0, 1, 3, 2]])
    if kind == "polygon":
        kind = {3: "triangle", 4: "quad"}.get(nodes.shape[1], kind)
    if nodes.ndim != 2 or nodes.shape[1] < ELEMENTS.get(kind, (0, 0))[1]:
        raise ValueError(f"a {kind} lacks some of its nodes")
    return Block(kind, nodes)


def _raw_mesh(mesh: Any) -> RawMesh:
    blocks = [_block(cells) for cells in mesh.cells if len(cells.data)]
    raw = RawMesh(np.asarray(mesh.points, dtype=float), blocks)
    for name, values in mesh.point_data.items():
        if not name.startswith("gmsh:"):
            raw.node_fields[name] = np.asarray(values, dtype=float)
    for name, parts in mesh.cell_data.items():
        if blocks and not name.startswith("obj:") and name != "facet_normals":
            values = np.concatenate(parts)
            raw.add_tags(name, values)
            if not name.startswith("gmsh:"):
                raw.element_fields[name] = values.astype(float)
    return raw


def _merge_equal_points(raw: RawMesh) -> None:
    """Surface formats repeat a vertex for each face, or along seams of texture."""
    in_range = all(((b.nodes >= 0) & (b.nodes < len(raw.points))).all() for b in raw.blocks)
    if raw.points.ndim != 2 or not raw.points.size or not in_range:
        return  # refused later, by name
    kept, place = distinct_rows(raw.points)
    raw.points = raw.points[kept]
    raw.blocks = [Block(kind, place[nodes]) for kind, nodes in raw.blocks]
    for name, values in raw.node_fields.items():
        merged = values[kept]
        merged[place[(merged[place] != values).reshape(len(values), -1).any(axis=1)]] = np.nan
        raw.node_fields[name] = merged
