"""Where a mesh comes from, so that it can be built later, and again at another size."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.files import check_settings, read_mesh
from pdemedian.domains.location import inside_mesh
from pdemedian.domains.mesh_data import MeshData, Outline
from pdemedian.domains.meshing.geo import CELLS_PER_CUBE
from pdemedian.domains.meshing.globe import Patch
from pdemedian.domains.meshing.lattice import along_pixels
from pdemedian.domains.meshing.regions import Box, Region, Round
from pdemedian.domains.meshing.shapes import checked_size, make_mesh, shape_region
from pdemedian.domains.simplices import longest_edges, measures
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError
from pdemedian.support.text import checked_file

# Cells along the longest side.
_USUAL, _COARSE = {1: 96, 2: 96, 3: 24}, {1: 16, 2: 16, 3: 6}
# h²/r² over the accuracy. A chord of length h is short by h²/24r². On a sphere the bracket is
# widened by about h²/2r², which must leave room for the rest of it.
_CURVED, _SPHERICAL = 2.0, 0.5
_CELLS_PER_NODE = {2: 2.0, 3: 5.0}


@dataclass(frozen=True)
class MeshSource:
    """A mesh `file` or a built-in `shape`, with the `parameters` of the shape or `.geo` file.

    A shape that is given no `size` gets 1/96 of its longest side, or 1/24 if it is a solid.
    """

    file: Path | None = None
    shape: str | None = None
    size: float | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    refine: int = 0  # uniform refinements, which are made once the mesh is distributed
    usual_size: float | None = None  # the size that stands in, if the user gave none
    patch: Patch | None = None  # of a sphere about the origin: the only part to be meshed

    def __post_init__(self) -> None:
        if self.refine < 0:
            raise InputError(f"refine must be a whole number from 0 up, not {self.refine}")
        if (self.file is None) == (self.shape is None):
            raise InputError("a mesh needs either a file or a shape, and not both")
        if self.file is not None:
            object.__setattr__(self, "file", checked_file(self.file))
            check_settings(self.file, self.size, self.parameters)
        else:
            size = self.size
            if size is None:
                size = self.usual_size or self._region.scale / _USUAL[self._region.dimension]
                object.__setattr__(self, "usual_size", size)
            object.__setattr__(self, "size", checked_size(self._region, size, str(self.shape)))

    @property
    def resizable(self) -> bool:
        return self.file is None or self.file.suffix.lower() == ".geo"

    @property
    def dimension(self) -> int:
        """Of the cells."""
        return self._region.dimension if self.file is None else self._mesh.cells.shape[1] - 1

    def build(self, size: float | None = None) -> MeshData:
        """The mesh, at `size` if that is given."""
        return self._mesh if size is None or size == self.size else self._built(size)

    def first(
        self, size: float | None, accuracy: float | None, max_nodes: int | None = None
    ) -> MeshData:
        """As `build`; but where no size is given, a coarse mesh to refine towards `accuracy`.

        Refinement keeps the first polytope, so on a curved domain that must be fine enough itself.
        """
        if accuracy is None or not self.resizable or (size or self.size) != self.usual_size:
            return self.build(size)
        if self.file is None:
            share = _SPHERICAL if self.shape == "sphere" else _CURVED
            return self.build(self._first_size(share * accuracy, max_nodes))
        own = best = self._mesh
        corners, (lower, upper) = own.points[own.cells], self.bounding_box()
        size, whole = (upper - lower).max() / _COARSE[self.dimension], measures(corners).sum()
        while best is own and size > 2 * np.median(longest_edges(corners)):
            with suppress(InputError):  # the file may fix its own mesh
                coarse = self.build(size)
                off = abs(measures(coarse.points[coarse.cells]).sum() / whole - 1)
                best = coarse if off < accuracy / 4 and len(coarse.cells) < len(own.cells) else own
            size /= 2
        return best

    def first_along(self, box: ArrayLike | None, shape: Sequence[int]) -> MeshData | None:
        """A coarse mesh that refinement lays along an image's pixels, if this is a box of no size.

        The image has the `shape` along x, y and z, and fills its `box` or else the domain.
        """
        is_box = self.file is None and self.patch is None and type(self._region) is Box
        if not is_box or self.size != self.usual_size or len(shape) != self.dimension:
            return None
        domain = np.array(self.bounding_box())
        lower, upper = domain if box is None else np.reshape(box, (2, -1))
        size = self._region.scale / _COARSE[len(shape)]
        return along_pixels(domain, lower, (upper - lower) / shape, size)

    def first_in_format_2(self, size: float | None, accuracy: float | None) -> MeshData:
        """As `first` was for the runs that left checkpoints of formats 1 and 2."""
        size = size or self.size
        is_usual = size == self.usual_size
        whole = replace(self, size=None, usual_size=None, patch=None) if self.patch else self
        if accuracy is not None and is_usual and self.file is None:
            return whole.build(whole._first_size(_CURVED * accuracy, None))
        return whole.first(None if is_usual else size, accuracy)

    def _first_size(self, bend: float, max_nodes: int | None) -> float:
        """`bend` is the most that h²/r² may be on a round shape."""
        region, d = self._region, self._region.dimension
        size = region.scale / _COARSE[d]
        if not (self.patch or isinstance(region, Round)):
            return size
        radius = self._radius if self.patch else (region.upper - region.lower).min() / 2
        cells = _CELLS_PER_NODE[d] * (max_nodes or math.inf) / 2  # half is left for refining
        least = (CELLS_PER_CUBE[d - 1] * region.measure / cells) ** (1 / d)
        return max(min(size, radius * math.sqrt(bend)), least)

    def bounding_box(self) -> tuple[Floats, Floats]:
        """The lower and upper corners: of the exact shape, or of the nodes of a file."""
        if self.file is None and self.patch is None:
            return self._region.lower.copy(), self._region.upper.copy()
        return self._mesh.points.min(axis=0), self._mesh.points.max(axis=0)

    def contains(self, x: Floats) -> Mask:
        """Which of the points `x` (d, n) lie in the domain. Rows past d are ignored."""
        axes = len(self.bounding_box()[0])
        x = np.asarray(x, dtype=float)[:axes]
        if x.ndim != 2 or len(x) != axes:
            raise InputError(f"points in this domain need shape ({axes}, n), not {x.shape}")
        return self._region.contains(x) if self.file is None else inside_mesh(self._mesh, x.T)

    def describe(self) -> dict[str, Any]:
        """The keys of `[mesh]` that give this source, as plain JSON values."""
        values = {key: np.asarray(value).tolist() for key, value in self.parameters.items()}
        size = {} if self.size is None else {"size": float(self.size)}
        size |= {"refine": self.refine} if self.refine else {}
        values |= {"within": self.patch.corners()} if self.patch else {}
        if self.file is None:
            return {"shape": self.shape, **size, **values}
        return {"file": str(self.file), **size, **({"parameters": values} if values else {})}

    def __getstate__(self) -> dict[str, Any]:
        """Without the mesh, which other ranks need not receive whole."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @property
    def _radius(self) -> float:
        return float(self.parameters["radius"])

    @cached_property
    def _region(self) -> Region:
        """For a patch, its rectangle in the tangent plane."""
        region = shape_region(str(self.shape), self.parameters)
        if self.patch is None:
            return region
        box = self._radius * self.patch.box
        return Box(box[:2], box[2:], 2, "the region")

    @cached_property
    def _mesh(self) -> MeshData:
        return self._built(self.size)

    def _built(self, size: Any) -> MeshData:
        if self.patch is not None:
            flat = make_mesh("rectangle", size / self._radius, box=self.patch.box)
            sphere = Outline("sphere", np.zeros(3), self._radius, 4 * math.pi * self._radius**2)
            points = self._radius * self.patch.lifted(flat.points)
            return MeshData(points, flat.cells, "sphere", outline=sphere)
        if self.file is None:
            return make_mesh(str(self.shape), size, **self.parameters)
        return read_mesh(self.file, size=size, parameters=self.parameters)
