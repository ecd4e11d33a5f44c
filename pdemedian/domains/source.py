"""Where a mesh comes from, so that it can be built later, and again at another size."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.files import check_settings, read_mesh
from pdemedian.domains.location import inside_mesh
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.regions import Region, Round
from pdemedian.domains.shapes import checked_size, default_size, make_mesh, shape_region
from pdemedian.domains.simplices import longest_edges, measures
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError
from pdemedian.support.text import checked_file

_COARSE = {1: 16, 2: 16, 3: 6}  # cells along the longest side
_CURVED = 2.0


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
                size = self.usual_size or default_size(self._region)
                object.__setattr__(self, "usual_size", size)
            object.__setattr__(self, "size", checked_size(self._region, size, str(self.shape)))

    @property
    def resizable(self) -> bool:
        return self.file is None or self.file.suffix.lower() == ".geo"

    def build(self, size: float | None = None) -> MeshData:
        """The mesh, at `size` if that is given."""
        return self._mesh if size is None or size == self.size else self._built(size)

    def first(self, size: float | None, accuracy: float | None) -> MeshData:
        """As `build`; but where no size is given, a coarse mesh to refine towards `accuracy`.

        Refinement keeps the first polytope, so on a curved domain that must be fine enough itself.
        """
        if accuracy is None or not self.resizable or (size or self.size) != self.usual_size:
            return self.build(size)
        if self.file is None:
            region = self._region
            size = region.scale / _COARSE[region.dimension]
            if isinstance(region, Round):  # a chord of length h is short by h²/24r²
                radii = (region.upper - region.lower) / 2
                size = min(size, radii.min() * math.sqrt(_CURVED * accuracy))
            return self.build(size)
        own = best = self._mesh
        corners, (lower, upper) = own.points[own.cells], self.bounding_box()
        size, whole = (
            (upper - lower).max() / _COARSE[own.cells.shape[1] - 1],
            measures(corners).sum(),
        )
        while best is own and size > 2 * np.median(longest_edges(corners)):
            with suppress(InputError):  # the file may fix its own mesh
                coarse = self.build(size)
                off = abs(measures(coarse.points[coarse.cells]).sum() / whole - 1)
                best = coarse if off < accuracy / 4 and len(coarse.cells) < len(own.cells) else own
            size /= 2
        return best

    def bounding_box(self) -> tuple[Floats, Floats]:
        """The lower and upper corners: of the exact shape, or of the nodes of a file."""
        if self.file is None:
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
        if self.file is None:
            return {"shape": self.shape, **size, **values}
        return {"file": str(self.file), **size, **({"parameters": values} if values else {})}

    def __getstate__(self) -> dict[str, Any]:
        """Without the mesh, which other ranks need not receive whole."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @cached_property
    def _region(self) -> Region:
        return shape_region(str(self.shape), self.parameters)

    @cached_property
    def _mesh(self) -> MeshData:
        return self._built(self.size)

    def _built(self, size: Any) -> MeshData:
        if self.file is None:
            return make_mesh(str(self.shape), size, **self.parameters)
        return read_mesh(self.file, size=size, parameters=self.parameters)
