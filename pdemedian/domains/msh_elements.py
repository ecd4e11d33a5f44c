"""The nodes and elements of MSH 2.2 and 4.1, still under the tags that the file gives them."""

from typing import NamedTuple

import numpy as np

from pdemedian.domains.msh_sections import Numbers
from pdemedian.domains.records import DamagedError, repeated_records, text_numbers, whole_numbers
from pdemedian.support.arrays import Floats, Ints

Entity = tuple[int, int]  # dimension and tag

# gmsh's element types: the kind, and the nodes of each type.
_NODES_BY_KIND = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
    "prism": {6: 6, 13: 18, 18: 15, 90: 40},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30},
}
_TYPES = {code: (kind, n) for kind, nodes in _NODES_BY_KIND.items() for code, n in nodes.items()}


class Elements(NamedTuple):
    kind: str
    tags: Ints
    nodes: Ints
    physical: Ints | None = None  # MSH 2.2: each element's group, 0 for none
    entity: Entity | None = None  # MSH 4.1: groups belong to entities


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise DamagedError(f"gmsh element type {code} is not supported")
    return _TYPES[code]


def entity_groups(numbers: Numbers, *, partitioned: bool) -> dict[Entity, list[int]]:
    if partitioned:
        numbers.one("size")
        numbers.take("int", 2 * numbers.one("size"))
    groups = {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag, parent_dimension = numbers.one("int"), dimension
            if partitioned:
                parent_dimension = numbers.take("int", 2)[0]
                numbers.take("int", numbers.one("size"))
            numbers.take("real", 6 if dimension else 3)
            physical = np.abs(numbers.take("int", numbers.one("size"))).tolist()
            # A border between partitions inherits the groups of the region that it cuts.
            groups[dimension, tag] = physical if parent_dimension == dimension else []
            if dimension:
                numbers.take("int", numbers.one("size"))
    numbers.finish()
    return groups


def nodes_41(numbers: Numbers) -> tuple[Ints, Floats]:
    blocks, total = numbers.take("size", 4)[:2]
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        dimension, _, parametric = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 3 + (dimension if parametric else 0)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    _check_total(total, sum(map(len, tags)))
    return np.concatenate(tags), np.concatenate(points)


def elements_41(numbers: Numbers) -> list[Elements]:
    count, total = numbers.take("size", 4)[:2]
    blocks = []
    for _ in range(count):
        dimension, tag, code = numbers.take("int", 3).tolist()
        kind, width = _element_type(code)
        rows = numbers.take("size", numbers.one("size") * (width + 1)).reshape(-1, width + 1)
        blocks.append(Elements(kind, rows[:, 0], rows[:, 1:], entity=(dimension, tag)))
    numbers.finish()
    _check_total(total, sum(len(block.tags) for block in blocks))
    return blocks


def text_elements_22(body: bytes, total: int) -> list[Elements]:
    """Each line is: tag, type, number of labels, the labels, the nodes."""
    values = whole_numbers(text_numbers(body))
    letters = np.frombuffer(b"\n" + body, dtype=np.uint8)
    word_starts = np.flatnonzero((letters[:-1] <= ord(" ")) & (letters[1:] > ord(" ")))
    bounds = np.searchsorted(word_starts, np.flatnonzero(letters == ord("\n")))
    lengths = np.diff(bounds, append=len(word_starts))
    starts, lengths = bounds[lengths > 0], lengths[lengths > 0]
    _check_total(total, len(starts))
    if len(values) != len(word_starts) or (lengths < 4).any():
        raise DamagedError("an element is incomplete")
    codes, labels = values[starts + 1], values[starts + 2]
    blocks = []
    for code in np.unique(codes).tolist():
        kind, width = _element_type(code)
        own = codes == code
        first = starts[own]
        wrong = (lengths[own] != 3 + labels[own] + width) | (labels[own] < 0)
        if wrong.any():
            raise DamagedError(f"element {values[first[wrong][0]]} has the wrong number of entries")
        nodes = values[(first + 3 + labels[own])[:, None] + np.arange(width)]
        physical = np.where(labels[own] > 0, values[first + 3], 0)
        blocks.append(Elements(kind, values[first], nodes, np.abs(physical)))
    return blocks


def binary_elements_22(body: bytes, total: int, order: str) -> list[Elements]:
    """Each run of elements follows a header: type, count, number of labels."""
    values = np.frombuffer(body, f"{order}i4", len(body) // 4)
    blocks, offset, found = [], 0, 0
    while found < total and offset + 3 <= len(values):
        code, count, labels = values[offset : offset + 3].tolist()
        kind, width = _element_type(code)
        length = 3 + count * (1 + labels + width)
        if count < 0 or labels < 0 or offset + length > len(values):
            raise DamagedError(f"it claims {count:,} more elements, but ends before them")
        runs = repeated_records(values[offset:], length, 3)  # gmsh gives each element a header
        rows = runs[:, 3:].reshape(-1, 1 + labels + width).astype(np.int64)
        physical = np.abs(rows[:, 1]) if labels else np.zeros(len(rows), dtype=np.int64)
        blocks.append(Elements(kind, rows[:, 0], rows[:, 1 + labels :], physical))
        offset, found = offset + runs.size, found + len(rows)
    _check_total(total, found)
    if body[4 * offset :].strip():
        raise DamagedError("it holds more than its counts say")
    return blocks


def _check_total(claimed: int, found: int) -> None:
    if claimed != found:
        raise DamagedError(f"it claims {claimed:,} entries, but holds {found:,}")
