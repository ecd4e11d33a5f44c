"""The nodes and elements of MSH 2.2, 4.0 and 4.1, still under the tags that the file gives them."""

from typing import NamedTuple

import numpy as np

from pdemedian.domains.formats.msh_sections import Numbers
from pdemedian.domains.formats.records import (
    DamagedError,
    at_every_byte,
    check_limit,
    check_total,
    record_starts,
    text_numbers,
    whole_numbers,
)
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
_WIDTHS = np.array([_TYPES.get(code, ("", 0))[1] for code in range(max(_TYPES) + 2)])


class Elements(NamedTuple):
    kind: str
    tags: Ints
    nodes: Ints
    places: Ints  # among the elements of their section
    physical: Ints | None = None  # MSH 2.2: each element's group, 0 for none
    entity: Entity | None = None  # MSH 4: groups belong to entities


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise DamagedError(f"gmsh element type {code} is not supported")
    return _TYPES[code]


def entity_groups(numbers: Numbers, *, partitioned: bool, early: bool) -> dict[Entity, list[int]]:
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
            numbers.take("real", 6 if dimension or early else 3)
            physical = np.abs(numbers.take("int", numbers.one("size"))).tolist()
            # A border between partitions inherits the groups of the region that it cuts.
            groups[dimension, tag] = physical if parent_dimension == dimension else []
            if dimension:
                numbers.take("int", numbers.one("size"))
    numbers.finish()
    return groups


def nodes_4(numbers: Numbers, *, early: bool) -> tuple[Ints, Floats]:
    """MSH 4.1, or the `early` 4.0, which puts each tag before its point."""
    blocks, total = numbers.take("size", 2 if early else 4)[:2]
    check_limit(total, "nodes")
    parts = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
    for _ in range(blocks):
        *entity, parametric = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 3 + (entity[early] if parametric else 0)
        if early:
            tags, rows = numbers.tagged_rows(count, width)
        else:
            tags, rows = numbers.take("size", count), numbers.take("real", count * width)
        parts.append((tags, rows.reshape(count, width)[:, :3]))
    numbers.finish()
    tags, points = map(np.concatenate, zip(*parts, strict=True))
    check_total(total, len(tags))
    return tags, points


def elements_4(numbers: Numbers, *, early: bool) -> list[Elements]:
    count, total = numbers.take("size", 2 if early else 4)[:2]
    check_limit(total)
    blocks, found = [], 0
    for _ in range(count):
        *entity, code = numbers.take("int", 3).tolist()
        kind, width = _element_type(code)
        rows = numbers.take("int" if early else "size", numbers.one("size") * (width + 1))
        rows = rows.reshape(-1, width + 1)
        places, found = found + np.arange(len(rows)), found + len(rows)
        owner = entity[early], entity[not early]
        blocks.append(Elements(kind, rows[:, 0], rows[:, 1:], places, entity=owner))
    numbers.finish()
    check_total(total, found)
    return blocks


def parametric_nodes_22(body: bytes, total: int, order: str | None) -> tuple[Ints, Floats]:
    """Each is: tag, x, y, z, its entity's dimension and tag, and u on a curve, u v on a surface.

    `order` is the byte order, or None for text.
    """
    if order is None:
        wholes = reals = text_numbers(body)
        whole, real = 1, 1
    else:
        body = body.removesuffix(b"\n")
        wholes, reals = at_every_byte(body, f"{order}i4"), at_every_byte(body, f"{order}f8")
        whole, real = 4, 8
    dimensions = np.roll(wholes, -whole - 3 * real)
    starts = record_starts(
        3 * whole + real * (3 + (dimensions == 1) + 2 * (dimensions == 2)), total
    )
    check_total(total, len(starts) - 1 + int(starts[-1] < len(wholes)))
    points = reals[starts[:-1, None] + whole + real * np.arange(3)]
    return whole_numbers(wholes[starts[:-1]]), points.astype(float)


def text_elements_22(body: bytes, total: int) -> list[Elements]:
    """Each line is: tag, type, number of labels, the labels, the nodes."""
    values = whole_numbers(text_numbers(body))
    letters = np.frombuffer(b"\n" + body, dtype=np.uint8)
    word_starts = np.flatnonzero((letters[:-1] <= ord(" ")) & (letters[1:] > ord(" ")))
    bounds = np.searchsorted(word_starts, np.flatnonzero(letters == ord("\n")))
    lengths = np.diff(bounds, append=len(word_starts))
    starts, lengths = bounds[lengths > 0], lengths[lengths > 0]
    check_total(total, len(starts))
    if len(values) != len(word_starts) or (lengths < 4).any():
        raise DamagedError("an element is incomplete")
    codes, labels = values[starts + 1], values[starts + 2]
    widths = _WIDTHS[codes.clip(0, len(_WIDTHS) - 1)]
    wrong = (widths > 0) & ((lengths != 3 + labels + widths) | (labels < 0))
    if wrong.any():
        raise DamagedError(f"element {values[starts[wrong][0]]} has the wrong number of entries")
    # Sorted by type, an order that checkpoints depend on.
    places = np.argsort(np.argsort(codes, kind="stable"))
    return _elements_22(values, starts, starts + 3, codes, labels, places)


def binary_elements_22(body: bytes, total: int, order: str) -> list[Elements]:
    """Each run of elements follows a header: type, count, number of labels."""
    values = np.frombuffer(body, f"{order}i4", len(body) // 4).astype(np.int64)
    codes, counts, labels = (np.roll(values, -k) for k in range(3))
    widths = _WIDTHS[codes.clip(0, len(_WIDTHS) - 1)]
    possible = (widths > 0) & (counts >= 0) & (labels >= 0)
    runs = record_starts(possible * (3 + counts * (1 + labels + widths)), total)
    if body[4 * runs[-1] :].strip():
        raise DamagedError("it holds more than its counts say")
    check_total(total, int(counts[runs[:-1]].sum()))
    heads = np.repeat(runs[:-1], counts[runs[:-1]])
    within = np.arange(total) - np.searchsorted(heads, heads)
    starts = heads + 3 + within * (1 + labels[heads] + widths[heads])
    return _elements_22(values, starts, starts + 1, codes[heads], labels[heads], np.arange(total))


def _elements_22(
    values: Ints, tags: Ints, starts: Ints, codes: Ints, labels: Ints, places: Ints
) -> list[Elements]:
    """Each element has its tag at `tags`, and its labels and then its nodes from `starts`."""
    blocks = []
    for code in np.unique(codes).tolist():
        kind, width = _element_type(code)
        own = codes == code
        nodes = values[(starts + labels)[own, None] + np.arange(width)]
        physical = np.abs(values[starts[own]]) * (labels[own] > 0)
        blocks.append(Elements(kind, values[tags[own]], nodes, places[own], physical))
    return blocks
