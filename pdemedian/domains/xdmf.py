"""XDMF files, with inline or HDF5 data.

meshio reads only files of one grid, while DOLFINx writes a grid for the mesh, one for each set
of tags and one for each time step of a function.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from pdemedian.domains.hdf5 import import_h5py
from pdemedian.domains.raw_mesh import Block, RawMesh, named_steps
from pdemedian.domains.records import repeated_records, text_numbers, whole_numbers
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_CELLS
from pdemedian.support.text import checked_file, decode, marked_encoding

# XDMF's name, its code in a mixed topology, our kind, and the nodes per element.
_TOPOLOGIES = (
    ("polyvertex", 1, "vertex", 1),
    ("polyline", 2, "line", 2),
    ("triangle", 4, "triangle", 3),
    ("quadrilateral", 5, "quad", 4),
    ("tetrahedron", 6, "tetra", 4),
    ("pyramid", 7, "pyramid", 5),
    ("wedge", 8, "prism", 6),
    ("hexahedron", 9, "hexahedron", 8),
    ("edge_3", 34, "line", 3),
    ("quadrilateral_9", 35, "quad", 9),
    ("triangle_6", 36, "triangle", 6),
    ("quadrilateral_8", 37, "quad", 8),
    ("tetrahedron_10", 38, "tetra", 10),
)
_BY_NAME = {name: (kind, width) for name, _, kind, width in _TOPOLOGIES}
_BY_NAME |= {"tri_6": ("triangle", 6), "quad_8": ("quad", 8), "tet_10": ("tetra", 10)}
_BY_CODE = {code: (kind, width) for _, code, kind, width in _TOPOLOGIES}


def read_xdmf(path: Path) -> RawMesh:
    data = path.read_bytes()
    try:
        root = ElementTree.fromstring(
            decode(data, path).lstrip() if marked_encoding(data) else data.lstrip()
        )
        return _Document(root, path).mesh()
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError, OSError, TypeError) as error:
        raise InputError(f"{path}: truncated or damaged: {error}") from None


def data_files(path: Path) -> list[str]:
    """The HDF5 files that an XDMF file names."""
    try:
        items = ElementTree.parse(path).iter("DataItem")
    except (ElementTree.ParseError, ValueError, LookupError):
        return []
    return sorted({_dataset(item)[0] for item in items if item.get("Format") == "HDF"})


def _dataset(item: Element) -> tuple[str, str]:
    file, _, dataset = (item.text or "").strip().rpartition(":")
    return file, dataset


class _Document:
    def __init__(self, root: Element, path: Path) -> None:
        self._root, self._path = root, path

    def mesh(self) -> RawMesh:
        grids = [grid for grid in self._root.iter("Grid") if grid.find("Grid") is None]
        geometries = list(self._root.iter("Geometry"))
        if not grids or not geometries:
            raise InputError(f"{self._path}: holds no grid with a geometry")
        raw = RawMesh(self._points(geometries[0]), [])
        for other in geometries[1:]:
            if not np.array_equal(self._points(other), raw.points, equal_nan=True):
                raise InputError(f"{self._path}: holds several different meshes: save one alone")

        node_steps, cell_steps = defaultdict(list), defaultdict(list)
        spans: list[tuple[int, int]] = []
        for grid in grids:
            topology = grid.find("Topology")
            first = sum(len(block.nodes) for block in raw.blocks)
            if topology is not None:
                raw.blocks += self._blocks(topology)
                spans.append((first, sum(len(block.nodes) for block in raw.blocks)))
            # A grid with no topology of its own includes that of the mesh.
            first, last = spans[0 if topology is None else -1]
            for name, centre, values in self._attributes(grid):
                count = len(raw.points) if centre == "Node" else last - first
                if not count or len(values) != count:
                    raw.notes.append(f"the field {name!r} does not fit the mesh and is not read")
                elif centre == "Node":
                    node_steps[name].append(values)
                else:
                    cell_steps[name].append((first, values))
        raw.node_fields = named_steps(node_steps)
        total = sum(len(block.nodes) for block in raw.blocks)
        padded = defaultdict(list)
        for name, steps in cell_steps.items():
            for first, values in steps:
                padded[name].append(np.full((total, *values.shape[1:]), np.nan))
                padded[name][-1][first : first + len(values)] = values
                raw.add_tags(name, values, first)
        raw.element_fields = named_steps(padded)
        return raw

    def _attributes(self, grid: Element) -> Iterator[tuple[str, str, NDArray[Any]]]:
        for attribute in grid.findall("Attribute"):
            centre = attribute.get("Center", "Node")
            if centre in ("Node", "Cell") and len(attribute.findall("DataItem")) == 1:
                yield attribute.get("Name", "unnamed"), centre, self._values(attribute)

    def _points(self, geometry: Element) -> NDArray[Any]:
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout not in ("X", "XY", "XYZ"):
            raise InputError(f"{self._path}: the geometry type {layout} is not supported")
        values = self._values(geometry).astype(float)
        return values if values.ndim == 2 else values.reshape(-1, len(layout))

    def _blocks(self, topology: Element) -> list[Block]:
        name = topology.get("TopologyType", topology.get("Type", "")).lower()
        if name != "mixed" and name not in _BY_NAME:
            raise InputError(f"{self._path}: the topology {name!r} is not supported")
        nodes = whole_numbers(self._values(topology))
        offset = int(topology.get("BaseOffset", 0))
        if name == "mixed":
            return [Block(kind, own - offset) for kind, own in _mixed_runs(nodes.ravel())]
        kind, width = _BY_NAME[name]
        if nodes.ndim == 2 and nodes.shape[1] != width:
            raise ValueError(f"a {name} has {width} nodes, not {nodes.shape[1]}")
        return [Block(kind, nodes.reshape(-1, width) - offset)]

    def _values(self, parent: Element) -> NDArray[Any]:
        item = parent.find("DataItem")
        if item is not None and "Reference" in item.attrib:
            target = item.text if item.attrib["Reference"] == "XML" else item.attrib["Reference"]
            item = self._root.find("." + (target or "").strip().removeprefix("/Xdmf"))
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise ValueError(f"<{parent.tag}> has no plain <DataItem>")
        shape = [int(length) for length in item.attrib["Dimensions"].split()]
        form = item.get("Format", "XML")
        if form == "XML":
            values = text_numbers(item.text or "")
            if item.get("NumberType", item.get("DataType")) in ("Int", "UInt"):
                values = whole_numbers(values)
        elif form == "HDF":
            values = self._stored_values(*_dataset(item))
        else:
            raise InputError(f"{self._path}: {form} data is not supported: use HDF or XML")
        if values.size != math.prod(shape):
            raise ValueError(
                f"<{parent.tag}> claims {math.prod(shape):,} values, but holds {values.size:,}"
            )
        return values.reshape(shape)

    def _stored_values(self, file: str, dataset: str) -> NDArray[Any]:
        h5py = import_h5py()
        with h5py.File(checked_file(self._path.parent / file), "r", locking=False) as store:
            data = store[dataset]
            if not isinstance(data, h5py.Dataset) or data.dtype.kind not in "biuf":
                raise ValueError(f"{file}:{dataset} is not an array of numbers")
            if data.size > 10 * MAX_CELLS:
                raise InputError(
                    f"{self._path}: {dataset} is over the limit of {MAX_CELLS:,} cells"
                )
            return data[()]


def _mixed_runs(values: NDArray[Any]) -> Iterator[Block]:
    """Each element is its code, for points and lines a count, and its nodes."""
    offset = 0
    while offset < len(values):
        code = int(values[offset])
        if code not in _BY_CODE:
            raise ValueError(f"the element code {code} is not supported")
        kind, width = _BY_CODE[code]
        head = 2 if code <= 2 else 1
        if offset + head + width > len(values) or (head == 2 and values[offset + 1] != width):
            raise ValueError(f"a {kind} of the mixed topology does not have {width} nodes")
        rows = repeated_records(values[offset:], head + width, head)
        yield Block(kind, rows[:, head:])
        offset += rows.size
