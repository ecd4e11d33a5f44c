"""PLY files, text and binary, with the properties of their vertices and faces.

No library reads them whole. VTK rounds the vertices to single precision and drops properties,
trimesh fails on binary files that mix triangles with quadrilaterals, and meshio misreads
binary face properties.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdemedian.domains.formats.records import (
    DamagedError,
    at_every_byte,
    check_limit,
    check_total,
    record_starts,
    text_numbers,
    whole_numbers,
)
from pdemedian.domains.raw_mesh import RawMesh
from pdemedian.support.arrays import Ints

_C_TYPES = {"char": "int8", "short": "int16", "int": "int32", "float": "float32"}
_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}
_COLOURS = {"red", "green", "blue", "alpha"}


def parse_ply(data: bytes) -> RawMesh:
    head = re.match(rb"(?s)ply\s.*?\bformat (\w+).*?\nend_header\r?\n", data)
    if head is None or head[1].decode() not in _ORDERS:
        raise DamagedError("it has no header from 'ply' to 'end_header', with a known format")
    _, *parts = re.split(r"(?m)^element +(\S+) +(\d+)", head[0].decode(errors="replace"))
    check_limit(max(map(int, parts[1::3]), default=0), "vertices or faces")
    body = _Body(data[head.end() :], _ORDERS[head[1].decode()])
    elements = {
        name: body.element(int(count), list(map(str.split, re.findall(r"\nproperty (.*)", lines))))
        for name, count, lines in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    }
    body.finish()
    (on_nodes, _), (on_faces, lists) = (elements.get(k, ({}, {})) for k in ("vertex", "face"))
    faces = lists.get("vertex_indices", lists.get("vertex_index"))
    if faces is None or not {"x", "y"} <= on_nodes.keys():
        raise DamagedError("it needs vertices with x and y, and faces with vertex_indices")
    raw = RawMesh(np.column_stack([on_nodes.pop(k) for k in "xyz" if k in on_nodes]).astype(float))
    sizes, nodes = faces[0], whole_numbers(faces[1])
    if ((nodes < 0) | (nodes >= len(raw.points))).any():
        raise DamagedError("a face uses a vertex that is not defined")
    rows = np.cumsum(sizes) - np.array([sizes, 0 * sizes])
    raw.add_mixed({0: "polygon"}, 0 * sizes, rows, nodes)
    tags = {name for name, values in on_faces.items() if values.dtype.kind in "iu"} - _COLOURS
    once = [{k: [v.astype(float)] for k, v in own.items()} for own in (on_nodes, on_faces)]
    raw.set_fields(once[0], once[1], tags)
    return raw


class _Body:
    """Reads from front to back. Positions count bytes, or in a text file, numbers."""

    def __init__(self, data: bytes, order: str | None) -> None:
        self._order = order
        self._rest: Any = data if order else text_numbers(data)

    def element(
        self, count: int, properties: list[list[str]]
    ) -> tuple[dict[str, NDArray[Any]], dict[str, tuple[Ints, NDArray[Any]]]]:
        """The scalar properties, and for each list its lengths and all its entries."""
        if not count or not properties:
            return {}, {}
        if any(words[0] == "list" for words in properties):
            anywhere = np.arange(len(self._rest))
            starts = record_starts(self._walk(anywhere, properties)[-1] - anywhere, count)
        else:
            length = sum(self._width(kind) for kind, _ in properties)
            starts = length * np.arange(min(count, len(self._rest) // length) + 1)
        check_total(count, len(starts) - 1)
        scalars, lists = {}, {}
        positions = self._walk(starts[:-1], properties)
        for (*kinds, name), at in zip(properties, positions, strict=False):
            if len(kinds) == 1:
                scalars[name] = self._numbers(kinds[0])[at]
                if not self._order and _layout(kinds[0]).kind != "f":
                    scalars[name] = whole_numbers(scalars[name])
                continue
            sizes = whole_numbers(self._numbers(kinds[1])[at])
            within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            places = np.repeat(at, sizes) + self._width(kinds[1]) + within * self._width(kinds[2])
            lists[name] = sizes, self._numbers(kinds[2])[places]
        self._rest = self._rest[starts[-1] :]
        return scalars, lists

    def finish(self) -> None:
        if len(self._rest.strip() if self._order else self._rest):
            raise DamagedError("it holds more than its counts say")

    def _walk(self, starts: Ints, properties: list[list[str]]) -> list[Ints]:
        """Where each property would stand in records that began at `starts`, and their ends."""
        places = [starts]
        for *kinds, _ in properties:
            length: Any = self._width(kinds[len(kinds) > 1])
            if len(kinds) > 1:
                sizes = self._numbers(kinds[1])[places[-1].clip(0, len(self._rest) - 1)]
                sizes = np.where((sizes >= 0) & (sizes < 2**31), sizes, np.int64(2**31))
                length += sizes.astype(np.int64) * self._width(kinds[2])
            places.append(places[-1] + length)
        return places

    def _width(self, kind: str) -> int:
        return _layout(kind).itemsize if self._order else 1

    def _numbers(self, kind: str) -> NDArray[Any]:
        if not self._order:
            return self._rest
        return at_every_byte(self._rest, self._order + _layout(kind).str[1:])


def _layout(kind: str) -> np.dtype[Any]:
    found = re.fullmatch(r"(u?)(char|short|int|float|double|int\d+|float\d+)", kind)
    if found is None:
        raise DamagedError(f"the type {kind!r} is unknown")
    return np.dtype(found[1] + _C_TYPES.get(found[2], found[2]))
