"""A mesh result as one VTU file, which ParaView opens. Its arrays are written in chunks."""

import base64
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from pdemedian.domains.simplices import in_space
from pdemedian.results.names import PARAVIEW
from pdemedian.results.part import Part
from pdemedian.results.streams import Rows, Stream
from pdemedian.support.arrays import Floats, Ints

_CELL_TYPES = {2: 3, 3: 5, 4: 10}  # by corners: VTK's line, triangle and tetrahedron
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_LENGTH_BYTES = 8

Sections = dict[str, dict[str, Stream]]


def paraview_file(part: Part) -> dict[str, Callable[[Path], None]]:
    """Fields are numbered from 1, as the samples are: no name of the user's enters the XML."""
    fields, masses = part.fields, part.node_masses
    on_nodes: dict[str, Rows] = {"density": fields["density"].__getitem__}
    on_cells: dict[str, Rows] = {
        name: partial(_in_space, fields[name])
        for name in ("cell_density", "indicators", "cost")
        if name in fields
    }
    for i, flow in enumerate(fields["flows"]):
        on_nodes[f"sample_{i + 1}"] = partial(_ratio, fields["sample_masses"][i], masses)
        on_nodes[f"potential_{i + 1}"] = fields["potentials"][i].__getitem__
        on_cells[f"flow_{i + 1}"] = partial(_in_space, flow)
        on_cells[f"transport_density_{i + 1}"] = partial(_lengths, flow)
    cells = part.stream(partial(_right_handed, part), on_cells=True)
    count, corners = cells.shape
    kind = _CELL_TYPES[corners]
    sections = {
        "PointData": {name: part.stream(rows, on_cells=False) for name, rows in on_nodes.items()},
        "CellData": {name: part.stream(rows, on_cells=True) for name, rows in on_cells.items()},
        "Points": {"Points": part.stream(partial(_in_space, part.points), on_cells=False)},
        "Cells": {
            "connectivity": Stream((count * corners,), cells.dtype, cells.chunks),
            "offsets": Stream.of(lambda at: corners * np.arange(at.start + 1, at.stop + 1), count),
            "types": Stream.of(lambda at: np.full(at.stop - at.start, kind, np.uint8), count),
        },
    }
    if "corner_density" in fields:
        _part_cells(part, sections, on_nodes)
    return {PARAVIEW: partial(_write, sections)}


def _part_cells(part: Part, sections: Sections, on_nodes: dict[str, Rows]) -> None:
    """Give each cell corners of its own, so that the fields of degree 2 can jump between cells."""
    fields, (count,), corners = part.fields, sections["Cells"]["types"].shape, part.cells.shape[1]

    def stream(at_corners: Rows) -> Stream:
        def rows(at: slice) -> Floats:
            order = (
                _right_handed(part, at)[:, :, None] == part.numbers(part.cells[at])[:, None]
            ).argmax(2)
            return at_corners(at)[np.arange(len(order))[:, None], order]

        whole = part.stream(rows, on_cells=True)
        return Stream((count * corners, *whole.shape[2:]), whole.dtype, whole.chunks)

    def of_nodes(values: Any) -> Stream:
        return stream(lambda at: values(part.cells[at]))

    def of_flow(coefficients: Floats) -> Stream:
        return stream(lambda at: in_space(np.einsum("kaai->kai", coefficients[at])))

    sections["PointData"] = {
        **{name: of_nodes(values) for name, values in on_nodes.items()},
        "density": stream(fields["corner_density"].__getitem__),
        **{f"flow_{i}": of_flow(x) for i, x in enumerate(fields["flow_coefficients"], 1)},
    }
    sections["Points"] = {"Points": of_nodes(lambda nodes: in_space(part.points[nodes]))}
    sections["Cells"]["connectivity"] = Stream.of(
        lambda at: np.arange(at.start, at.stop), count * corners
    )


def _write(sections: Sections, path: Path) -> None:
    nodes, cells = sections["Points"]["Points"].shape[0], sections["Cells"]["types"].shape[0]
    with path.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n'
            '<VTKFile type="UnstructuredGrid" version="1.0" header_type="UInt64" '
            f'byte_order="{sys.byteorder.title()}Endian">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{nodes}" NumberOfCells="{cells}">\n'.encode()
        )
        for tag, section in sections.items():
            file.write(f"<{tag}>\n".encode())
            for name, stream in section.items():
                _write_array(name, stream, file)
            file.write(f"</{tag}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_array(name: str, stream: Stream, file: IO[bytes]) -> None:
    """Inline, as base64: appended data is smaller, but on a recent Python meshio cannot read it."""
    width = "".join(f' NumberOfComponents="{count}"' for count in stream.shape[1:])
    kind = f"{_KINDS[stream.dtype.kind]}{8 * stream.dtype.itemsize}"
    file.write(f'<DataArray type="{kind}" Name="{name}"{width} format="binary">\n'.encode())
    left = stream.nbytes.to_bytes(_LENGTH_BYTES, sys.byteorder)
    for chunk in stream.buffers():
        data = memoryview(left + chunk)
        whole = len(data) - len(data) % 3  # any other length is padded, which ends the array
        file.write(base64.b64encode(data[:whole]))
        left = bytes(data[whole:])
    file.write(base64.b64encode(left) + b"\n</DataArray>\n")


def _in_space(values: Floats, rows: slice) -> Floats:
    """Vectors get 3 components, and matrices 9."""
    if values.ndim == 3:
        return in_space(in_space(values[rows]).swapaxes(1, 2)).swapaxes(1, 2).reshape(-1, 9)
    return in_space(values[rows]) if values.ndim == 2 else values[rows]


def _ratio(values: Floats, divisors: Floats, rows: slice) -> Floats:
    return values[rows] / divisors[rows]


def _lengths(vectors: Floats, rows: slice) -> Floats:
    return np.sqrt(np.einsum("ki,ki->k", vectors[rows], vectors[rows]))


def _right_handed(part: Part, rows: slice) -> Ints:
    """VTK gives a left-handed tetrahedron a negative volume."""
    cells = part.cells[rows].copy()
    if cells.shape[1] == 4:
        a, b, c = (part.points[cells[:, k]] - part.points[cells[:, 0]] for k in (1, 2, 3))
        flipped = np.einsum("ki,ki->k", np.cross(a, b), c) < 0
        cells[flipped] = cells[flipped][:, [1, 0, 2, 3]]
    return part.numbers(cells)
