"""VTK files and surface formats, through meshio."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.raw_mesh import ELEMENTS, Block, RawMesh
from pdemedian.domains.simplices import distinct_rows
from pdemedian.errors import InputError
from pdemedian.text import decode, marked_encoding

SURFACE_SUFFIXES = (".stl", ".obj", ".off", ".ply")
MESHIO_SUFFIXES = (".vtu", ".vtk", *SURFACE_SUFFIXES)

_KINDS = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "wedge": "prism"}
_COUNTS = {
    "off": rb"\A\s*\w*OFF\s+(\d+ \d+) \d",
    "ply": rb"element \w+ (\d+)",
    "vtk": rb"(?m)^(?:POINTS|CELLS) (\d+)",
}
_PLY_BODY = re.compile(rb"(?m)^end_header\r?$")


def read_with_meshio(path: Path) -> RawMesh:
    import meshio

    form = path.suffix.lower()[1:]
    data = original = path.read_bytes()
    if not _is_binary_stl(data) and marked_encoding(data):
        data = re.sub(r"^<\?xml[^>]*>", "", decode(data, path)).encode()
    data = _digestible(data, form)
    _check_complete(data, form, path)
    complaints = io.StringIO()
    with tempfile.TemporaryDirectory(prefix="pdemedian-") as folder:
        readable = path if data is original else Path(folder) / path.name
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
    faces = re.search(rb"element face (\d+)", data[:100_000]) if form == "ply" else None
    if faces and int(faces[1]) != len(raw.element_dimensions()):
        raise InputError(
            f"{path}: truncated or damaged: it lacks some of its {int(faces[1])} faces"
        )
    if form != "stl" and data[-1:].isdigit() and data[-80:].isascii():
        raw.notes.append("the last line has no line end: check that the file is not truncated")
    if path.suffix.lower() in SURFACE_SUFFIXES:
        _merge_equal_points(raw)
    return raw


def _is_binary_stl(data: bytes) -> bool:
    return len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")


def _check_complete(data: bytes, form: str, path: Path) -> None:
    """meshio takes some cut files for whole, and waits for ever for the header of others."""
    fault = None
    claims = re.findall(_COUNTS[form], data[:100_000]) if form in _COUNTS else []
    largest = max((float(count) for claim in claims for count in claim.split()), default=0)
    if largest > len(data):
        fault = f"its header claims {largest:,.0f} entries, more than it has bytes"
    elif form == "stl" and not _is_binary_stl(data) and b"endsolid" not in data[-1000:].lower():
        fault = "it has neither the length that its header claims nor a closing 'endsolid'"
    elif (form == "off" and not claims) or (form == "ply" and not _PLY_BODY.search(data)):
        fault = "its header is incomplete"
    if fault:
        raise InputError(f"{path}: truncated or damaged: {fault}")
    if form == "vtu" and data.partition(b"<AppendedData")[0].count(b"<Piece") > 1:
        # meshio would keep the cells of the last piece alone.
        raise InputError(f"{path}: has several pieces: merge them, with ParaView's Clean to Grid")


def _digestible(data: bytes, form: str) -> bytes:
    """The same mesh, without what meshio fails on or rounds."""
    if form == "obj":
        data = re.sub(rb"(?m)^[ \t]*v[nt]\s.*", b"", data)  # normals and texture coordinates
        return re.sub(rb"(?m)^([ \t]*v(?:[ \t]+\S+){3})[ \t].*", rb"\1", data)  # colours
    if form == "off":
        return re.sub(rb"[ \t]+", b" ", re.sub(rb"#.*", b"", data)).lstrip()
    if form == "ply" and b"format ascii" in data[:100]:
        data = re.sub(rb"property float(?:32)? ", b"property double ", data)
        return data.replace(b" vertex_index", b" vertex_indices")
    return data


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
