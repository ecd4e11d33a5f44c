"""A problem as its author described it, before any mesh is built."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.files import MESH_SUFFIXES, input_files
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.source import MeshSource
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.maps.frames import charted_cost
from pdemedian.samples.maps.geography import GlobePoints
from pdemedian.samples.rasters import Frame
from pdemedian.samples.types import Measure
from pdemedian.samples.vertices import VertexValues
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import checked_file, file_hash

Source = Measure | partial[Measure]
FirstFile = tuple[Path, dict[str, Any]]  # the first sample's, and how it is read

_ROUNDNESS = 0.02  # how far the nodes' radii may differ; the Earth's do by 0.3%


@dataclass(frozen=True, eq=False)
class ProblemSpec:
    """What `read_problem` returns: plain data that can be pickled. Nothing here is collective."""

    mesh: MeshSource  # the file or shape; `mesh.build()` reads or meshes it
    weights: Floats  # (N), with sum 1
    names: list[str]
    sources: list[Source]  # each sample, or what reads it, for `samples`
    files: dict[str, Path]  # every input, by the name that the user wrote
    solver: dict[str, Any] = field(default_factory=dict)  # the keys of [solver] that were given
    case: str | None = None  # the name of the case, if it is one
    needs_mesh: str | None = None  # says which sample lives on the mesh, if one does
    cost: Callable[[MeshData | None, int], Any] | None = None  # what reads it, for `read_cost`
    first_file: FirstFile | None = None
    notes: tuple[str, ...] = ()  # for the report; a `Caveat` also withholds the guarantee
    frame: Frame | None = None  # of samples that were taken out of it, into plain coordinates
    metric: list[list[Any]] | None = None  # the cost that makes lengths in those true

    def samples(self, mesh: MeshData | None, dimension: int) -> list[Measure]:
        """Read the samples, for a domain in R^dimension. Only fields and groups need `mesh`."""
        if self.needs_mesh and mesh is None:
            raise InputError(f"{self.needs_mesh}, and none is given")
        samples = opened(self.sources, mesh, dimension)
        for sample in samples:
            if isinstance(sample, Image) and (axes := sample.values.ndim) != dimension:
                raise InputError(
                    f"{sample.name}: the image is {axes}D, but the domain lies in {dimension}D"
                )
        return [self._on_the_domain(sample, mesh) for sample in samples]

    def read_cost(self, mesh: MeshData | None, dimension: int) -> Any:
        """The cost as `solve` takes it, or None. Only a field and groups need `mesh`."""
        cost = self._on_the_domain(self.cost and self.cost(mesh, dimension), mesh)
        return charted_cost(cost, self.frame, self.metric)

    def cost_and_samples(self, mesh: MeshData | None, dimension: int) -> list[Any]:
        """The cost and then the samples, in one list, since they reach the ranks in one way."""
        return [self.read_cost(mesh, dimension), *self.samples(mesh, dimension)]

    def _on_the_domain(self, given: Any, mesh: MeshData | None) -> Any:
        if isinstance(given, GlobePoints):
            return replace(self._on_sphere(given, mesh), notes=given.notes)
        return given.on(self.mesh.file) if isinstance(given, VertexValues) else given

    def _on_sphere(self, points: GlobePoints, mesh: MeshData | None) -> Points:
        """The domain must be a sphere, or a part of one about the origin."""
        if self.mesh.shape == "sphere":
            sphere = {"center": np.zeros(3), "radius": 1.0, **self.mesh.parameters}
            return points.moved(np.array(sphere["center"], float), float(sphere["radius"]))
        mesh = mesh or self.mesh.build()
        if mesh.points.shape[1] == mesh.cells.shape[1] == 3:
            for center in (np.zeros(3), (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2):
                radii = np.linalg.norm(mesh.points - center, axis=1)
                if np.ptp(radii) < _ROUNDNESS * radii.max():
                    return points.moved(center, radii.mean())
        raise InputError(
            f"{points.name}: longitudes and latitudes need a domain on a sphere, or no mesh"
        )

    def origin(self) -> dict[str, Any]:
        """What a summary says of the files that it came from."""
        mesh = self.mesh.describe()
        return {"names": self.names, "inputs": self.input_hashes(), "mesh": mesh, "case": self.case}

    def all_files(self) -> dict[str, Path]:
        """`files` and those that a mesh file names, each checked and noted as an input."""
        files = dict(self.files)
        for name, path in self.files.items():
            if path.suffix.lower() in MESH_SUFFIXES:
                for other in input_files(path)[1:]:
                    files[str(Path(name).parent / os.path.relpath(other, path.parent))] = other
        return {name: checked_file(path) for name, path in files.items()}

    def input_hashes(self) -> dict[str, str]:
        """The SHA-256 of each input file."""
        return {name: file_hash(path) for name, path in self.all_files().items()}


def opened(sources: list[Source], mesh: MeshData | None, dimension: int | None) -> list[Measure]:
    return [one(mesh, dimension) if isinstance(one, partial) else one for one in sources]
