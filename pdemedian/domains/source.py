"""Where a mesh comes from, so that it can be built later, and again at another size."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.files import check_settings, read_mesh
from pdemedian.domains.location import inside_mesh
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.regions import Region
from pdemedian.domains.shapes import checked_size, default_size, make_mesh, shape_region
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError
from pdemedian.support.text import checked_file


@dataclass(frozen=True)
class MeshSource:
    """A mesh `file` or a built-in `shape`, with the `parameters` of the shape or `.geo` file.

    A shape that is given no `size` gets 1/96 of its longest side, or 1/24 if it is a solid.
    """

    file: Path | None = None
    shape: str | None = None
    size: float | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (self.file is None) == (self.shape is None):
            raise InputError("a mesh needs either a file or a shape, and not both")
        if self.file is not None:
            object.__setattr__(self, "file", checked_file(self.file))
            check_settings(self.file, self.size, self.parameters)
        else:
            size = default_size(self._region) if self.size is None else self.size
            object.__setattr__(self, "size", checked_size(self._region, size, str(self.shape)))

    @property
    def resizable(self) -> bool:
        return self.file is None or self.file.suffix.lower() == ".geo"

    def build(self, size: float | None = None) -> MeshData:
        """The mesh, at `size` if that is given."""
        return self._mesh if size is None or size == self.size else self._built(size)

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
