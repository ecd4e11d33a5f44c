"""A mesh as a file lists it, before it is cleaned."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdemedian.support.arrays import Floats, Ints

# The dimension and the number of corners of each kind of element that can be used.
ELEMENTS = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4)}

_MOST_TAGS = 1000


class Block(NamedTuple):
    kind: str  # a key of ELEMENTS, or the name of an element that will be refused
    nodes: Ints  # (k, nodes per element), the corners first


class RawGroup(NamedTuple):
    dimension: int
    number: int | None
    name: str | None
    elements: Ints


@dataclass(eq=False)
class RawMesh:
    """Elements of any dimension, numbered through the blocks in order."""

    points: Floats
    blocks: list[Block]
    node_fields: dict[str, Floats] = field(default_factory=dict)
    element_fields: dict[str, Floats] = field(default_factory=dict)
    groups: list[RawGroup] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def element_dimensions(self) -> Ints:
        dimensions = [ELEMENTS.get(block.kind, (3,))[0] for block in self.blocks]
        return np.repeat(dimensions, [len(block.nodes) for block in self.blocks]).astype(int)

    def add_tags(self, array: str, tags: Ints, first: int = 0) -> None:
        """Make groups from an integer array on the elements from `first`, as VTK and XDMF do."""
        tags = np.squeeze(tags, axis=1) if tags.shape[1:] == (1,) else tags
        if tags.dtype.kind not in "iu" or tags.ndim != 1 or len(np.unique(tags)) > _MOST_TAGS:
            return
        if array.startswith(("vtk", "gmsh:geometrical")):
            return
        dimensions = self.element_dimensions()[first : first + len(tags)]
        for dimension in np.unique(dimensions).tolist():
            for tag in np.unique(tags[dimensions == dimension]).tolist():
                elements = first + np.flatnonzero((tags == tag) & (dimensions == dimension))
                self.groups.append(RawGroup(dimension, tag, f"{array}={tag}", elements))


def named_steps(steps: dict[str, list[Floats]]) -> dict[str, Floats]:
    """A field with several time steps becomes u[0], u[1], …, so that none is chosen silently."""
    return {
        name if len(series) == 1 else f"{name}[{step}]": values
        for name, series in steps.items()
        for step, values in enumerate(series)
    }
