"""Reads a mesh with VTK's own readers. `vtk_files.py` runs this in a process of its own."""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdemedian.domains.cleaning.joining import join_pieces, join_steps
from pdemedian.domains.formats.records import NO_LINE_END, DamagedError, check_limit, refusing
from pdemedian.domains.formats.vtk_files import HDF_SUFFIXES, check_claims, listed_files, steps_of
from pdemedian.domains.raw_mesh import ELEMENTS, RawMesh
from pdemedian.support.arrays import Ints
from pdemedian.support.errors import InputError
from pdemedian.support.text import decode, first_bytes, marked_encoding

_READERS = {
    ".vtk": "IOLegacy.vtkDataSetReader",
    ".obj": "IOGeometry.vtkOBJReader",
    ".off": "IOGeometry.vtkOFFReader",
    **dict.fromkeys(HDF_SUFFIXES, "IOHDF.vtkHDFReader"),
    **dict.fromkeys((".xdmf", ".xmf"), "IOXdmf2.vtkXdmfReader"),
}
# VTK's cell types: the plain one, then those of higher order or with several pieces.
_TYPES = {
    "nothing": (0,),
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68, 75),
    "triangle": (5, 6, 22, 34, 69, 76),
    "polygon": (7, 36),
    "quad": (9, 8, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (12, 11, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_KINDS = dict.fromkeys(range(256), "polyhedron") | {c: k for k, own in _TYPES.items() for c in own}
_KINDS[36] = "curved polygon"
_CHAINS = {2: 1, 4: 2, 6: 3}  # points, a polyline, a strip: the nodes of each link
_PIXEL, _VOXEL = 8, 11
_COPY, _HIDDEN = 1, 8 | 32  # bits of vtkGhostType
_LEGACY_ARRAYS = ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields")
_NUMBERS = "vtkOriginalPointIds"


def work(folder: Path, path: Path, text: bytes | None) -> RawMesh:
    try:
        log = _vtk("CommonCore.vtkStringOutputWindow")()
    except ImportError as error:
        raise InputError(f"{path}: needs VTK ({error}). Run: pip install vtk") from None
    # Readers report a fault only by printing it, and go on with what they have.
    _vtk("CommonCore.vtkOutputWindow").SetInstance(log)
    logger = _vtk("CommonCore.vtkLogger")
    logger.SetStderrVerbosity(logger.VERBOSITY_OFF)
    with refusing(path):
        listed_files(path)
        file, loose = path, text is None
        notes: list[str] = []
        if text := text or _mended(path, notes):
            file = folder / path.name
            file.write_bytes(text)
        tags: set[str] = set()
        steps = (_joined(parts, tags, log, loose) for parts in _steps(file, log))
        raw = join_steps(steps, tags, str(path))
    raw.notes += notes
    return raw


def _vtk(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(importlib.import_module(f"vtkmodules.vtk{module}"), member)


def _mended(path: Path, notes: list[str]) -> bytes | None:
    """What an editor or meshio has saved, as VTK can read it, if that takes a change."""
    legacy = path.suffix.lower() == ".vtk"
    marked = marked_encoding(first_bytes(path, 400))
    if not legacy and not (marked and path.suffix.lower() in (".vtu", ".vtp")):
        return None
    data = original = path.read_bytes()
    if marked:
        data = re.sub(r"^\s*<\?xml[^>]*>", "", decode(data, path)).encode()
    if re.search(rb"(?i)[\r\n]\s*ascii\s", data[:400]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").lstrip()
        if not data.endswith(b"\n"):
            notes.append(NO_LINE_END)
            data += b"\n"  # or VTK fills an array that is cut short with whatever is in memory
    data = re.sub(rb" vtktype(u?)int(8|16|32)\n", _c_type, data)
    return None if data == original else data


def _c_type(found: re.Match[bytes]) -> bytes:
    name = {b"8": b"char", b"16": b"short", b"32": b"int"}[found[2]]
    return b" %b%b\n" % (b"unsigned_" if found[1] else b"signed_" * (name == b"char"), name)


def _check(log: Any) -> None:
    if complaints := log.GetOutput():
        first = complaints if isinstance(complaints, str) else complaints.decode(errors="replace")
        lines = [line for line in first.splitlines() if line.strip()]
        cause = re.sub(r"^\w+ \(0x\w+\): ", "", lines[min(1, len(lines) - 1)])
        raise DamagedError(f"VTK says: {cause[:300]}")


def _steps(path: Path, log: Any) -> Iterator[list[Any]]:
    """For each time step, the data sets that make up the mesh."""
    suffix = path.suffix.lower()
    if suffix in (".pvd", ".series"):
        for files in steps_of(path):
            check_claims([other for file in files for other in listed_files(file)])
            for parts in zip(*(_steps(file, log) for file in files), strict=True):
                yield [data for part in parts for data in part]
        return
    check_claims(listed_files(path))
    reader = _vtk(_READERS.get(suffix, "IOXML.vtkXMLGenericDataObjectReader"))()
    if suffix in (".vtpd", ".vtpc"):
        kind = "Collection" * (suffix == ".vtpc")
        reader = _vtk(f"IOXML.vtkXMLPartitionedDataSet{kind}Reader")()
    pieces = 1
    if suffix in (".vtu", ".vtp", ".pvtu", ".pvtp"):
        kind = "P" * suffix.startswith(".p") + ("UnstructuredGrid", "PolyData")[suffix[-1] == "p"]
        reader = _vtk(f"IOXML.vtkXML{kind}Reader")()
        pieces = max(1, len(re.findall(rb"<Piece\s", path.read_bytes().partition(b"<Appended")[0])))
    elif suffix == ".vtk":
        for kind in _LEGACY_ARRAYS:
            getattr(reader, f"ReadAll{kind}On")()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    _check(log)
    key = _vtk("CommonExecutionModel.vtkStreamingDemandDrivenPipeline").TIME_STEPS()
    for time in reader.GetOutputInformation(0).Get(key) or [0.0]:
        parts = []
        for piece in range(pieces):
            reader.UpdateTimeStep(time, piece, pieces)
            _check(log)
            parts += _leaves(reader.GetOutputDataObject(0))
        yield parts


def _leaves(data: Any) -> list[Any]:
    """Copies, since a reader fills its output again."""
    if data is None:
        raise DamagedError("VTK finds no data set in it")
    if data.IsA("vtkDataSet"):
        copy = data.NewInstance()
        copy.DeepCopy(data)
        return [copy] if data.GetNumberOfCells() else []
    if not data.IsA("vtkCompositeDataSet"):
        raise DamagedError(f"it holds a {data.GetClassName()}, which is no mesh")
    leaves, cursor = [], data.NewIterator()
    cursor.InitTraversal()
    while not cursor.IsDoneWithTraversal():
        leaves += _leaves(cursor.GetCurrentDataObject())
        cursor.GoToNextItem()
    return leaves


def _joined(parts: list[Any], tags: set[str], log: Any, loose: bool) -> RawMesh:
    if not parts:
        raise DamagedError("VTK finds no cells in it")
    check_limit(sum(data.GetNumberOfCells() for data in parts))
    pieces = [_piece(data, tags, _COPY * (len(parts) > 1)) for data in parts]
    _check(log)
    raw = join_pieces(pieces, _NUMBERS, loose=loose)
    if len(parts) > 1:
        raw.node_fields.pop(_NUMBERS, None)
    return raw


def _piece(data: Any, tags: set[str], copy: int) -> RawMesh:
    """Cells whose ghost type has the bit `copy` belong to another piece."""
    notes: list[str] = []
    on_nodes = _arrays(data.GetPointData(), data.GetNumberOfPoints(), notes)
    on_cells = _arrays(data.GetCellData(), data.GetNumberOfCells(), notes)
    tags |= {name for name, values in on_cells.items() if values.dtype.kind in "iu"}
    if (numbers := data.GetPointData().GetGlobalIds()) is not None and copy:
        on_nodes[_NUMBERS] = _array(numbers)[:, None]
    if not data.IsA("vtkUnstructuredGrid"):
        append = _vtk("FiltersCore.vtkAppendFilter")()
        append.AddInputData(data)
        append.Update()
        data = append.GetOutput()
    raw = RawMesh(_array(data.GetPoints().GetData()).astype(float), notes=notes)
    cells = data.GetCells()
    offsets = _array(cells.GetOffsetsArray()).astype(np.int64)
    nodes, types = _array(cells.GetConnectivityArray()), _array(data.GetCellTypes()).astype(int)
    if len(types) != len(offsets) - 1 or ((nodes < 0) | (nodes >= len(raw.points))).any():
        raise DamagedError("a cell has no type, or uses a node that is not defined")
    for kind, (_, corners) in ELEMENTS.items():
        # gmsh gives the plain type to cells of an order that it knows no type for.
        sizes = np.diff(offsets)[types == _TYPES[kind][0]]
        if corners > 2 and ((sizes != corners) & (sizes < 2 * corners)).any():
            raise DamagedError(f"a {kind} does not have {corners} nodes")
    for code, thirds in ((_PIXEL, [2]), (_VOXEL, [2, 6])):  # numbered by rows, not round
        swapped = (offsets[:-1][types == code, None] + thirds).ravel()
        nodes[swapped], nodes[swapped + 1] = nodes[swapped + 1], nodes[swapped]
    ghosts = on_cells.pop("vtkGhostType", np.zeros((len(types), 1))).astype(int)[:, 0]
    types[ghosts & (copy | _HIDDEN) > 0] = 0
    if (ghosts & _HIDDEN).any():
        raw.notes.append("cells that the file marks as hidden were left out")
    # The owner of a node has its values: a copy may be out of date.
    copies = on_nodes.pop("vtkGhostType", np.zeros((len(raw.points), 1))).astype(int) & copy > 0
    needed = np.full(len(raw.points), not copy)
    needed[nodes[np.repeat(types > 0, np.diff(offsets))]] = True
    raw.points, nodes = raw.points[needed], (np.cumsum(needed) - 1)[nodes]
    parents, rows = _links(types, offsets, nodes)
    raw.add_mixed(_KINDS, types[parents], rows, nodes)
    raw.element_fields = {name: values[parents] for name, values in on_cells.items()}
    for name, values in on_nodes.items():
        known = np.where(copies & (name != _NUMBERS), np.nan, values.astype(float))
        raw.node_fields[name] = known[needed]
    return raw


def _links(types: Ints, offsets: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """With chains cut into their links: each element's cell, and where its nodes begin and end."""
    sizes = np.diff(offsets)
    widths = np.select([types == code for code in _CHAINS], list(_CHAINS.values()), sizes)
    parents = np.repeat(np.arange(len(types)), np.maximum(sizes - widths, 0) + 1)
    starts = offsets[parents] + np.arange(len(parents)) - np.searchsorted(parents, parents)
    if (widths > sizes).any():
        raise DamagedError("a line or a strip lacks some of its nodes")
    # A strip turns a corner by repeating a node.
    kept = types[parents] != 6
    a, b, c = (nodes[starts[~kept] + k] for k in range(3))
    kept[~kept] = (a != b) & (b != c) & (c != a)
    return parents[kept], np.array([starts, starts + widths[parents]])[:, kept]


def _arrays(attributes: Any, count: int, notes: list[str]) -> dict[str, NDArray[Any]]:
    arrays = {}
    for array in map(attributes.GetArray, range(attributes.GetNumberOfArrays())):
        if array is not None:  # or it holds strings
            name = array.GetName() or "unnamed"
            name = name if isinstance(name, str) else name.decode("cp1252", errors="replace")
            if array.GetNumberOfTuples() == count:
                arrays[name] = _array(array).reshape(count, -1)
            else:
                notes.append(f"the field {name!r} does not fit the mesh and is not read")
    return arrays


def _array(array: Any) -> NDArray[Any]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    # VTK keeps some arrays as a rule or as bits, which NumPy cannot view.
    plain = array.CreateDataArray(3 if array.GetDataType() == 1 else array.GetDataType())
    plain.DeepCopy(array)
    return np.array(vtk_to_numpy(plain))
