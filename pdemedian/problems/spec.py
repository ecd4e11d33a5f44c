"""A problem as its author described it, before any mesh is built."""

import hashlib
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pdemedian.domains.files import XDMF_SUFFIXES, read_mesh
from pdemedian.domains.geo_text import named_files
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.source import MeshSource
from pdemedian.domains.xdmf import data_files
from pdemedian.samples.fields import field_from_other, field_sample, group_sample
from pdemedian.samples.formulas import Formula
from pdemedian.samples.images import read_image
from pdemedian.samples.kinds import Image, MeshValues, Points
from pdemedian.samples.points import points_from_rows, read_points
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import checked_file

Sample = Image | Points | Formula | MeshValues


@dataclass(frozen=True, eq=False)
class SampleSpec:
    """One sample. `value` is what its `kind` key holds, or the image if it is read already."""

    kind: str
    value: Any
    name: str
    where: str  # its place in the problem, for messages
    box: tuple[float, ...] | None = None
    bright: bool = False
    file: Path | None = None  # another mesh file, which holds the field

    def load(self, mesh: MeshData | None, dimension: int) -> Sample:
        if self.kind == "built-in":
            return self.value
        if self.kind == "image":
            image = self.image()
            if image.values.ndim != dimension:
                raise InputError(
                    f"{image.name}: the image is {image.values.ndim}D, "
                    f"but the domain lies in {dimension}D"
                )
            return image
        if self.kind == "points":
            if isinstance(self.value, Path):
                return read_points(self.value, dimension)
            return points_from_rows(self.value, dimension, self.where)
        if self.kind == "formula":
            if self.value.dimension > dimension:
                axis = "xyz"[self.value.dimension - 1]
                raise InputError(f"{self.where}: uses {axis}, but the domain is {dimension}D")
            return self.value
        if mesh is None:
            raise InputError(
                f"{self.where}: a {self.kind} lives on a mesh, and this command uses none"
            )
        if self.kind == "group":
            return group_sample(mesh, self.value)
        if self.file is None:
            return field_sample(mesh, self.value)
        return field_from_other(mesh, read_mesh(self.file), self.value)

    def image(self) -> Image:
        if isinstance(self.value, Image):
            return self.value
        return read_image(self.value, box=self.box, bright=self.bright)

    def with_image(self, image: Image) -> "SampleSpec":
        return replace(self, value=image)


@dataclass(frozen=True, eq=False)
class ProblemSpec:
    mesh: MeshSource | None  # None only for a case that brings its own domain
    weights: Floats  # they sum to 1
    entries: tuple[SampleSpec, ...]
    files: dict[str, Path]  # every input, by the name that the user wrote
    solver: dict[str, Any] = field(default_factory=dict)  # only the keys given
    case: str | None = None
    case_size: float | None = None

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.entries]

    def samples(self, mesh: MeshData | None, dimension: int) -> list[Sample]:
        """Read the samples for a domain whose points have `dimension` coordinates."""
        return [entry.load(mesh, dimension) for entry in self.entries]

    def input_hashes(self) -> dict[str, str]:
        """The SHA-256 of each input file."""
        files = dict(self.files)
        for name, path in self.files.items():
            if path.suffix.lower() in XDMF_SUFFIXES:
                files |= {str(Path(name).parent / f): path.parent / f for f in data_files(path)}
            elif path.suffix.lower() == ".geo":
                for other in named_files(path)[1:]:
                    files[str(Path(name).parent / os.path.relpath(other, path.parent))] = other
        hashes = {}
        for name, path in files.items():
            with checked_file(path).open("rb") as stream:
                hashes[name] = hashlib.file_digest(stream, "sha256").hexdigest()
        return hashes
