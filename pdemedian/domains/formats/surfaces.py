"""STL, OBJ, OFF and PLY. Their readers take cut files for whole, so those are checked here."""

import re
import tempfile
from pathlib import Path

import numpy as np

from pdemedian.domains.cleaning.joining import weld
from pdemedian.domains.formats.ply import parse_ply
from pdemedian.domains.formats.records import (
    NO_LINE_END,
    DamagedError,
    check_limit,
    check_total,
    refusing,
    text_numbers,
)
from pdemedian.domains.formats.vtk_files import read_with_vtk
from pdemedian.domains.raw_mesh import RawGroup, RawMesh
from pdemedian.support.text import decode, marked_encoding

SURFACE_SUFFIXES = (".stl", ".obj", ".off", ".ply")


def read_surface(path: Path) -> RawMesh:
    data, form = path.read_bytes(), path.suffix.lower()
    binary_stl = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    binary = binary_stl if form == ".stl" else b"format binary" in data[:1000]
    if not binary:
        data = decode(data, path).encode() if marked_encoding(data) else data
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")
        data = re.sub(rb"[ \t]+", b" ", data).replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip()
    with refusing(path):
        if form == ".ply":
            raw = parse_ply(data)
        elif form == ".stl":
            raw = _stl(data, binary=binary)
        else:
            raw = _obj(data, path) if form == ".obj" else _off(data, path)
    if not binary and form != ".stl" and not data.endswith(b"\n"):
        raw.notes.append(NO_LINE_END)
    # These formats repeat a vertex for each face, or along seams of texture.
    weld(raw)
    return raw


def _stl(data: bytes, *, binary: bool) -> RawMesh:
    import meshio

    text = b"" if binary else data.lower()
    count = (len(data) - 84) // 50 if binary else text.count(b"\nendfacet")
    check_limit(count)
    if not binary and not text.rstrip().rpartition(b"\n")[2].startswith(b"endsolid"):
        raise DamagedError("it has neither the length its header claims nor a closing 'endsolid'")
    with tempfile.NamedTemporaryFile(prefix="pdemedian-") as file:
        file.write(
            data if binary else re.sub(rb"\n\n+", b"\n", re.sub(rb"[\x80-\xff]", b"?", text))
        )
        file.flush()
        try:
            mesh = meshio.stl.read(file.name)
        except meshio.ReadError:
            raise DamagedError("a facet does not have a normal and three vertices") from None
    corners = mesh.points[mesh.get_cells_type("triangle")].astype(float).reshape(-1, 3)
    check_total(count, len(corners) // 3)
    raw = RawMesh(corners)
    raw.add("triangle", np.arange(len(corners)).reshape(-1, 3))
    if text.count(b"endsolid") > 1:
        raw.groups = _named_parts(data, rb"solid", rb"endfacet")
    return raw


def _obj(data: bytes, path: Path) -> RawMesh:
    data = data.replace(b"\\\n", b" ")
    # VTK would repeat vertices along seams, and would number lines before faces.
    lines = re.findall(rb"(?m)^(?:v(?: +[^\s#]+){0,3}|f [^\n#]*)(?![^\s#])", data)
    text = re.sub(rb"/\S*", b"", b"\n".join(lines)) + b"\n"
    counts = {b"Vertices": len(re.findall(rb"(?m)^v", text)), b"Faces": text.count(b"\nf")}
    check_limit(max(counts.values()), "vertices or faces")
    for what, claim in re.findall(rb"(?m)^# (Vertices|Faces): (\d+)$", data[:1000]):  # MeshLab
        if int(claim) > counts[what]:
            check_total(int(claim), counts[what])
    numbers = text_numbers(text.replace(b"\nv ", b" ").replace(b"\nf ", b" ").removeprefix(b"v"))
    raw = read_with_vtk(path, text)
    check_total(counts[b"Faces"], raw.count)
    used = np.concatenate([block.nodes.ravel() for block in raw.blocks])
    check_total(len(numbers), 3 * counts[b"Vertices"] + len(used))
    # OBJ states no counts. What a cut leaves behind is vertices that wait for their faces.
    if unused := np.count_nonzero(np.bincount(used, minlength=len(raw.points)) == 0):
        if not data.endswith(b"\n"):
            raise DamagedError(
                f"{unused:,} vertices are in no face, and the last line has no line end. "
                "If the file is whole, add that line end"
            )
        raw.notes.append("some vertices are in no face: check that the file is not truncated")
    parts = _named_parts(data, rb"o", rb"f ") + _named_parts(data, rb"g", rb"f ")
    raw.groups, raw.element_fields = list({part.name: part for part in parts}.values()), {}
    return raw


def _off(data: bytes, path: Path) -> RawMesh:
    data = re.sub(rb"\s*\n\s*", b"\n", re.sub(rb"#.*", b"", data)).strip()
    head = re.match(rb"(?:(?:ST)?C?N?OFF\s*)?(\d+) (\d+)(?: \d+)?(?:\n|$)", data)
    if head is None:
        raise DamagedError(
            "it does not begin with OFF and the counts of vertices and faces, as text"
        )
    nodes, faces, body = int(head[1]), int(head[2]), data[head.end() :] + b"\n"
    check_limit(max(nodes, faces), "vertices or faces")
    text_numbers(body)
    if body.count(b"\n") < nodes + faces:
        check_total(nodes + faces, body.count(b"\n"))
    return read_with_vtk(path, b"OFF\n%d %d 0\n%b" % (nodes, faces, body))


def _named_parts(data: bytes, title: bytes, face: bytes) -> list[RawGroup]:
    """Each line that begins with `title` names the faces from there on."""
    members: dict[str, list[int]] = {}
    before, *parts = re.split(rb"(?im)^%b(?: (.*))?$" % title, data)
    start = before.lower().count(b"\n" + face)
    for name, part in zip(parts[::2], parts[1::2], strict=True):
        end = start + part.lower().count(b"\n" + face)
        if name and end > start:
            members.setdefault(name.decode(errors="replace"), []).extend(range(start, end))
        start = end
    return [RawGroup(2, None, name, np.array(faces)) for name, faces in members.items()]
