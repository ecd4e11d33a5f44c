"""A mesh as a file lists it, before it is cleaned."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdemedian.support.arrays import Floats, Ints

# The dimension and the number of corners of each kind of element that can be used.
ELEMENTS = {
    "nothing": (-1, 0),  # keeps the place of an element that is left out
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "prism": (3, 6),
    "hexahedron": (3, 8),
}

_MOST_TAGS = 1000

Steps = dict[str, list[Floats]]  # by name, the values of a field at each time


class Block(NamedTuple):
    kind: str  # a key of ELEMENTS, or the name of an element that will be refused
    nodes: Ints  # (k, nodes per element), the corners first
    places: Ints  # (k,), where each element stands among all those of the mesh


class RawGroup(NamedTuple):
    dimension: int
    number: int | None
    name: str | None
    elements: Ints


@dataclass(eq=False)
class RawMesh:
    """Elements of any dimension. Fields and groups refer to them by their places."""

    points: Floats
    blocks: list[Block] = field(default_factory=list)
    node_fields: dict[str, Floats] = field(default_factory=dict)
    element_fields: dict[str, Floats] = field(default_factory=dict)
    groups: list[RawGroup] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    count: int = 0  # of elements

    def add(self, kind: str, nodes: Ints) -> None:
        self.blocks.append(Block(kind, nodes, self.count + np.arange(len(nodes))))
        self.count += len(nodes)

    def add_mixed(self, kinds: dict[int, str], codes: Ints, rows: Ints, values: Ints) -> None:
        """Element k is a `kinds[codes[k]]`, whose nodes are `values[rows[0, k] : rows[1, k]]`."""
        sizes = rows[1] - rows[0]
        if (rows[0] < 0).any() or (sizes < 0).any() or (rows[1] > len(values)).any():
            raise ValueError("the nodes of a cell are missing")
        keys = sizes * (codes.max(initial=0) + 1) + codes
        for first in np.unique(keys, return_index=True)[1]:
            own, size = np.flatnonzero(keys == keys[first]), int(sizes[first])
            kind = kinds[codes[first]]
            if kind == "polygon":
                kind = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}.get(size, kind)
            if size < ELEMENTS.get(kind, (0, 3))[1]:
                raise ValueError(f"a {kind} lacks some of its nodes")
            nodes = values[rows[0, own, None] + np.arange(0 if kind == "nothing" else size)]
            self.blocks.append(Block(kind, nodes.astype(np.int64), self.count + own))
        self.count += len(codes)

    def element_dimensions(self) -> Ints:
        dimensions = np.empty(self.count, dtype=int)
        for block in self.blocks:
            dimensions[block.places] = ELEMENTS.get(block.kind, (3,))[0]
        return dimensions

    def set_fields(self, on_nodes: Steps, on_elements: Steps, tags: Container[str] = ()) -> None:
        """The element fields named in `tags` also make groups, as VTK and XDMF have no others.

        A field with several time steps becomes u[0], u[1], …, so that none is chosen silently.
        """
        self.node_fields, self.element_fields = (
            {
                name if len(series) == 1 else f"{name}[{step}]": values
                for name, series in steps.items()
                for step, values in enumerate(series)
                if not name.startswith("gmsh:")
            }
            for steps in (on_nodes, on_elements)
        )
        for name, series in on_elements.items():
            if name in tags and not name.startswith(("vtk", "gmsh:geometrical")):
                self._add_tags(name, series)

    def _add_tags(self, name: str, series: list[Floats]) -> None:
        dimensions = self.element_dimensions()
        versions: dict[tuple[int, int], dict[int, Ints]] = defaultdict(dict)
        for step, values in enumerate(series):
            tags = values.ravel()
            if len(tags) != self.count or len(np.unique(tags[np.isfinite(tags)])) > _MOST_TAGS:
                continue
            for dimension in range(4):
                own = np.flatnonzero((dimensions == dimension) & np.isfinite(tags))
                for tag in np.unique(tags[own]):
                    versions[dimension, int(tag)][step] = own[tags[own] == tag]
        for (dimension, tag), steps in versions.items():
            first, *others = steps.values()
            labelled = {f"{name}[{step}]": elements for step, elements in steps.items()}
            if all(np.array_equal(first, other) for other in others):
                labelled = {name: first}
            self.groups += [RawGroup(dimension, tag, f"{k}={tag}", v) for k, v in labelled.items()]
