"""XDMF files, with inline, HDF5 or raw binary data.

Neither meshio nor VTK reads the tags of DOLFINx, which writes a grid for the mesh, one for each set
of tags and one for each time step of a function.
"""

import hashlib
import math
from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from pdemedian.domains.formats.records import (
    DamagedError,
    check_limit,
    check_total,
    record_starts,
    refusing,
    text_numbers,
    whole_numbers,
)
from pdemedian.domains.formats.vtk_files import read_with_vtk
from pdemedian.domains.raw_mesh import ELEMENTS, RawMesh
from pdemedian.support.arrays import Ints
from pdemedian.support.errors import InputError
from pdemedian.support.machine.extras import import_apart
from pdemedian.support.text import checked_file, decode, marked_encoding

# XDMF's name, its code in a mixed topology, our kind, and the nodes per element (0: it says).
_TOPOLOGIES = (
    ("polyvertex", 1, "vertex", 0),
    ("polyline", 2, "line", 0),
    ("polygon", 3, "polygon", 0),
    ("triangle", 4, "triangle", 3),
    ("quadrilateral", 5, "quad", 4),
    ("tetrahedron", 6, "tetra", 4),
    ("pyramid", 7, "pyramid", 5),
    ("wedge", 8, "prism", 6),
    ("hexahedron", 9, "hexahedron", 8),
    ("edge", 34, "line", 3),
    ("quad", 35, "quad", 9),
    ("tri", 36, "triangle", 6),
    ("quad", 37, "quad", 8),
    ("tet", 38, "tetra", 10),
    ("pyramid", 39, "pyramid", 13),
    ("wedge", 40, "prism", 15),
    ("wedge", 41, "prism", 18),
    ("hex", 48, "hexahedron", 20),
    ("hex", 50, "hexahedron", 27),
)
_BY_NAME = {name: (kind, width) for name, _, kind, width in reversed(_TOPOLOGIES)}
_KINDS = {code: kind for _, code, kind, _ in _TOPOLOGIES}


def read_xdmf(path: Path) -> RawMesh:
    data = path.read_bytes()
    with refusing(path):
        root = ElementTree.fromstring(
            decode(data, path).lstrip() if marked_encoding(data) else data.lstrip()
        )
        for topology in root.iter("Topology"):
            counts = topology.get("NumberOfElements", topology.get("Dimensions", "0"))
            check_limit(math.prod(map(int, counts.split())))
        try:
            return _Document(root, path).mesh()
        except _OtherLayout:
            return read_with_vtk(path)


def data_files(path: Path) -> list[str]:
    """The data files that an XDMF file names."""
    try:
        items = ElementTree.parse(path).iter("DataItem")
    except (ElementTree.ParseError, ValueError, LookupError):
        return []
    return sorted({_dataset(item)[0] for item in items if item.get("Format") in ("HDF", "Binary")})


def _dataset(item: Element) -> tuple[str, str]:
    text = (item.text or "").strip()
    file, _, dataset = text.rpartition(":")
    return (text, "") if item.get("Format") == "Binary" else (file, dataset)


class _OtherLayout(Exception):
    """Structured grids, pieces, hyperslabs and the like, which are left to VTK."""


class _Document:
    def __init__(self, root: Element, path: Path) -> None:
        self._root, self._path = root, path

    def mesh(self) -> RawMesh:
        grids = [grid for grid in self._root.iter("Grid") if grid.find("Grid") is None]
        geometries = list(self._root.iter("Geometry"))
        if not geometries or self._root.find(".//Grid/Topology") is None:
            raise InputError(f"{self._path}: holds no grid with a geometry and a topology")
        raw = RawMesh(self._points(geometries[0]))
        for other in geometries[1:]:
            if not np.array_equal(self._points(other), raw.points, equal_nan=True):
                for grid in self._root.iter("Grid"):
                    if grid not in grids and grid.get("CollectionType") != "Temporal":
                        raise _OtherLayout
                raise InputError(f"{self._path}: holds several different meshes: save one alone")

        known: dict[tuple[str, bytes], slice] = {}
        spans = {g: self._add(raw, t, known) for g in grids for t in g.findall("Topology")[:1]}
        on_nodes, on_cells, tags = defaultdict(list), defaultdict(list), set()
        for grid in grids:
            # A grid with no topology of its own includes that of the mesh.
            span = spans[grid] if grid in spans else next(iter(spans.values()))
            for attribute in grid.findall("Attribute"):
                name, centre = attribute.get("Name", "unnamed"), attribute.get("Center", "Node")
                count = {"Node": len(raw.points), "Cell": span.stop - span.start}.get(centre)
                plain = count and len(attribute.findall("DataItem")) == 1
                values = self._values(attribute) if plain else np.empty(0)
                if not count or len(values) != count:
                    raw.notes.append(f"the field {name!r} does not fit the mesh and is not read")
                elif centre == "Node":
                    on_nodes[name].append(values)
                else:
                    on_cells[name].append(np.full((raw.count, *values.shape[1:]), np.nan))
                    on_cells[name][-1][span] = values
                    # DOLFINx gives tags a grid of their own, and as text no type.
                    is_apart = grid in spans and grid.find("Geometry") is None
                    if values.dtype.kind in "iu" or (is_apart and (values == values.round()).all()):
                        tags.add(name)
        raw.set_fields(on_nodes, on_cells, tags)
        raw.notes = list(dict.fromkeys(raw.notes))
        return raw

    def _points(self, geometry: Element) -> NDArray[Any]:
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout not in ("X", "XY", "XYZ"):
            raise _OtherLayout
        values = self._values(geometry, len(layout), "nodes").astype(float)
        return values if values.ndim == 2 else values.reshape(-1, len(layout))

    def _add(self, raw: RawMesh, topology: Element, known: dict[tuple[str, bytes], slice]) -> slice:
        """The places of these elements, which a series may list again at each step."""
        name = topology.get("TopologyType", topology.get("Type", "")).lower()
        family, _, nodes = name.partition("_")
        if name != "mixed" and family not in _BY_NAME:
            if name.endswith("mesh"):
                raise _OtherLayout
            raise InputError(f"{self._path}: the topology {name!r} is not supported")
        kind, width = _BY_NAME.get(family, ("", 10))
        fewest = ELEMENTS.get(kind, (0, 3))[1]
        width = int(nodes or width or topology.get("NodesPerElement", fewest))
        values = whole_numbers(self._values(topology, max(width, 1), "cells"))
        key, first = (name, hashlib.sha256(values.tobytes()).digest()), raw.count
        if key in known:
            return known[key]
        if name == "mixed":
            codes, rows = _mixed_rows(values.ravel())
        elif (values.ndim == 2 and values.shape[1] != width) or width < 1 or values.size % width:
            raise DamagedError(f"a {name} has {width} nodes, but their shape is {values.shape}")
        else:
            starts = np.arange(0, values.size, width)
            codes, rows = np.zeros_like(starts), np.array([starts, starts + width])
        if name == "polyline" and width > 2:
            raise _OtherLayout
        check_limit(first + len(codes))
        offset = int(topology.get("BaseOffset", 0))
        raw.add_mixed(_KINDS | {0: kind}, codes, rows, values.ravel() - offset)
        return known.setdefault(key, slice(first, raw.count))

    def _values(self, parent: Element, width: int = 10, what: str = "rows") -> NDArray[Any]:
        """The array below `parent`, which may hold `width` numbers for each cell allowed."""
        item = parent.find("DataItem")
        if item is not None and "Reference" in item.attrib:
            target = item.text if item.attrib["Reference"] == "XML" else item.attrib["Reference"]
            item = self._root.find("." + (target or "").strip().removeprefix("/Xdmf"))
        if item is None or "Dimensions" not in item.attrib:
            raise DamagedError(f"<{parent.tag}> has no <DataItem> with Dimensions")
        if item.get("ItemType", "Uniform") != "Uniform":
            raise _OtherLayout
        shape = [int(length) for length in item.attrib["Dimensions"].split()]
        check_limit(math.prod(shape) / width, what)
        number_type = item.get("NumberType", item.get("DataType", "Float"))
        if item.get("Format", "XML") == "XML":
            values = text_numbers(item.text or "")
            check_total(math.prod(shape), values.size)
            if number_type in ("Int", "UInt"):
                values = whole_numbers(values)
            return values.reshape(shape)
        if item.get("Format") == "Binary":
            kind = {"Float": "f", "Int": "i", "UInt": "u"}[number_type]
            layout = "<>"[item.get("Endian") == "Big"] + kind + item.get("Precision", "4")
            store = checked_file(self._path.parent / _dataset(item)[0])
            start = int(item.get("Seek", 0))
            return np.array(np.memmap(store, layout, "r", start, tuple(shape)))
        h5py, (file, dataset) = import_apart("h5py"), _dataset(item)
        with h5py.File(checked_file(self._path.parent / file), "r", locking=False) as store:
            data = store[dataset]
            if not isinstance(data, h5py.Dataset) or data.dtype.kind not in "biuf":
                raise DamagedError(f"{file}:{dataset} is not an array of numbers")
            check_total(math.prod(shape), data.size)
            return data[()].reshape(shape)


def _mixed_rows(values: Ints) -> tuple[Ints, Ints]:
    """Each element is its code, for codes up to 3 a count, and its nodes."""
    widths = np.zeros(max(_KINDS) + 2, dtype=np.int64)
    widths[list(_KINDS)] = [width for *_, width in _TOPOLOGIES]
    counted = (values >= 1) & (values <= 3)
    sizes = np.where(counted, np.roll(values, -1), widths[values.clip(0, len(widths) - 1)])
    starts = record_starts((sizes > 0) * (1 + counted + sizes), len(values))
    heads = starts[:-1]
    if (counted & (values < 3) & (sizes > values))[heads].any():
        raise _OtherLayout  # several points, or several intervals, as one element
    return values[heads], np.array([heads + 1 + counted[heads], starts[1:]])
