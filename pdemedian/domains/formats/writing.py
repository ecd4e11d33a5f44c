"""Meshes out, with their fields and groups."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.simplices import distinct_rows, in_space
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError
from pdemedian.support.text import printable

WRITTEN_SUFFIXES = (".msh", ".vtu", ".xdmf")

_GMSH_TYPES = (15, 1, 2, 4)
_MESHIO_TYPES = ("vertex", "line", "triangle", "tetra")

# An entity of an MSH file: its elements' tags, their nodes, and its physical groups.
_Entity = tuple[Ints, Ints, list[int]]


def check_output_name(path: Path) -> None:
    if path.suffix.lower() not in WRITTEN_SUFFIXES:
        raise InputError(f"{path}: the output's name must end in {', '.join(WRITTEN_SUFFIXES)}")


def write_mesh(mesh: MeshData, path: Path) -> list[str]:
    """Write one self-contained file, and return notes on what its format cannot hold."""
    check_output_name(path)
    if path.suffix.lower() != ".msh":
        return _write_with_meshio(mesh, path)
    with path.open("wb") as stream:
        stream.writelines(_msh_parts(mesh))
    return []


def _write_with_meshio(mesh: MeshData, path: Path) -> list[str]:
    import meshio

    is_vtu = path.suffix.lower() == ".vtu"

    def safe(name: str) -> str:
        # meshio's VTU writer neither escapes names nor fixes its encoding.
        escaped = escape(printable(name), {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace")
        return escaped.decode() if is_vtu else printable(name)

    cell_fields = dict(mesh.cell_fields)
    notes = []
    for group in mesh.groups:
        if group.cells is None:
            notes.append(f"{group.labels[-1]} is left out: only .msh holds groups of its dimension")
            continue
        name = f"group {group.labels[0]}"
        while name in cell_fields:
            name += "'"
        cell_fields[name] = np.bincount(group.cells, minlength=len(mesh.cells)).astype(float)
        notes.append(f"{group.labels[-1]} is written as the cell field {name!r}")
    content = meshio.Mesh(
        mesh.points if mesh.points.shape[1] == 2 and not is_vtu else in_space(mesh.points),
        [(_MESHIO_TYPES[mesh.cells.shape[1] - 1], mesh.cells)],
        point_data={safe(name): values for name, values in mesh.node_fields.items()},
        cell_data={safe(name): [values] for name, values in cell_fields.items()},
    )
    if is_vtu:
        meshio.vtu.write(path, content)
    else:
        meshio.xdmf.write(path, content, data_format="XML")
    return notes


def _quoted(name: str) -> str:
    return '"' + printable(name).replace('"', "'") + '"'


def _packed(layout: str, *values: ArrayLike) -> bytes:
    """Binary numbers: each letter is the type of one value or array: int, size_t or double."""
    types = {"i": "<i4", "s": "<u8", "d": "<f8"}
    pairs = zip(layout, values, strict=True)
    return b"".join(np.asarray(value).astype(types[kind]).tobytes() for kind, value in pairs)


def _group_numbers(mesh: MeshData) -> list[int]:
    """Each group's own number, or a free one if MSH cannot hold it."""
    spare = max((g.number for g in mesh.groups if g.number and 0 < g.number < 2**30), default=0)
    taken, numbers = set(), []
    for group in mesh.groups:
        number = group.number or 0
        if not 0 < number < 2**30 or (group.dimension, number) in taken:
            number = spare = spare + 1
        taken.add((group.dimension, number))
        numbers.append(number)
    return numbers


def _entities(mesh: MeshData, numbers: list[int]) -> tuple[Floats, dict[int, list[_Entity]]]:
    """All nodes, and by dimension the entities: MSH 4.1 puts entities in groups, not elements."""
    entities = defaultdict(list)
    pattern = np.zeros(len(mesh.cells), dtype=np.int64)
    for group in mesh.groups:
        if group.cells is not None:
            pattern[group.cells] += pattern.max() + 1
            pattern = np.unique(pattern, return_inverse=True)[1]
    order = np.argsort(pattern, kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1):
        groups = zip(numbers, mesh.groups, strict=True)
        own = [number for number, g in groups if g.cells is not None and cells[0] in g.cells]
        entities[mesh.cells.shape[1] - 1].append((cells + 1, mesh.cells[cells], own))

    lower = [
        (k, g.corners) for k, g in zip(numbers, mesh.groups, strict=True) if g.corners is not None
    ]
    axes = mesh.points.shape[1]
    listed = np.concatenate([mesh.points, *(corners.reshape(-1, axes) for _, corners in lower)])
    # A corner is the node at its position; one that is no node stays behind the mesh's nodes.
    kept, place = distinct_rows(listed)
    nodes, start, tag = kept[place], len(mesh.points), len(mesh.cells)
    needed = np.union1d(np.arange(len(mesh.points)), nodes)
    for number, corners in lower:
        count, width = corners.shape[:2]
        elements = np.searchsorted(needed, nodes[start : start + count * width])
        entities[width - 1].append(
            (tag + 1 + np.arange(count), elements.reshape(-1, width), [number])
        )
        start, tag = start + count * width, tag + count
    return in_space(listed[needed]), dict(sorted(entities.items()))


def _msh_parts(mesh: MeshData) -> Iterator[bytes]:
    """Binary MSH 4.1."""
    numbers = _group_numbers(mesh)
    points, entities = _entities(mesh, numbers)
    blocks = [(d, k, *entity) for d, own in entities.items() for k, entity in enumerate(own, 1)]
    yield b"$MeshFormat\n4.1 1 8\n" + _packed("i", 1) + b"\n$EndMeshFormat\n"
    named = zip(numbers, mesh.groups, strict=True)
    names = [f"{g.dimension} {number} {_quoted(g.name)}\n" for number, g in named if g.name]
    if names:
        yield f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n".encode()

    yield b"$Entities\n" + _packed("s", [len(entities.get(d, [])) for d in range(4)])
    for dimension, tag, _, nodes, groups in blocks:
        own = points[nodes.ravel()]
        box = [own.min(axis=0), own.max(axis=0)] if dimension else own[0]
        yield _packed("idsis", tag, box, len(groups), groups, [0] if dimension else [])

    count, top = len(points), mesh.cells.shape[1] - 1
    yield b"\n$EndEntities\n$Nodes\n" + _packed("sis", [1, count, 1, count], [top, 1, 0], count)
    yield _packed("sd", np.arange(1, count + 1), points)

    count = sum(len(block[2]) for block in blocks)
    yield b"\n$EndNodes\n$Elements\n" + _packed("s", [len(blocks), count, 1, count])
    for dimension, tag, tags, nodes, _ in blocks:
        rows = np.column_stack([tags, nodes + 1])
        yield _packed("iss", [dimension, tag, _GMSH_TYPES[dimension]], len(rows), rows)
    yield b"\n$EndElements\n"

    for section, fields in (("NodeData", mesh.node_fields), ("ElementData", mesh.cell_fields)):
        for name, values in fields.items():
            rows = values.reshape(len(values), -1)
            records = np.empty(len(rows), dtype=[("tag", "<i4"), ("row", "<f8", rows.shape[1:])])
            records["tag"], records["row"] = np.arange(1, len(rows) + 1), rows
            head = f"${section}\n1\n{_quoted(name)}\n1\n0\n3\n0\n{rows.shape[1]}\n{len(rows)}\n"
            yield head.encode() + records.tobytes() + f"\n$End{section}\n".encode()
