"""From what users pass as a mesh and as samples to the driver's inputs."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

import dolfinx
from numpy.typing import ArrayLike

from pdemedian.domains.distribute import distribute
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.source import MeshSource
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.run import guarded
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.refinement import geometry_with_levels, refined_uniformly
from pdemedian.fem.loads.assembly import assemble_loads
from pdemedian.samples.files import read_sample
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import broadcast, on_root, together


def mesh_and_samples(
    comm: MPI.Intracomm,
    build: Callable[[], MeshData],
    read_samples: Callable[[MeshData, int], list[Any]] = lambda *_: [],
    refine: int = 0,
) -> tuple[dolfinx.mesh.Mesh, list[Any]]:
    """Read on rank 0, spread and `refine` the mesh, and give all ranks the samples. Collective."""
    data, samples = None, []
    with together(comm):
        if comm.rank == 0:
            data = build()
            samples = read_samples(data, data.points.shape[1])
    return refined_uniformly(distribute(data, comm), refine), broadcast(comm, samples)


def from_source(
    comm: MPI.Intracomm,
    source: MeshSource,
    read_samples: Callable[[MeshData, int], list[Any]],
    accuracy: float | None = None,
    size: float | None = None,
) -> tuple[dolfinx.mesh.Mesh, list[Any]]:
    """As `mesh_and_samples`. With an `accuracy` and no size, the mesh starts coarse."""
    return mesh_and_samples(comm, lambda: source.first(size, accuracy), read_samples, source.refine)


def prepare_inputs(
    mesh: object, samples: Sequence[Any] | None, weights: ArrayLike | None, settings: Settings
) -> Inputs:
    """Collective."""
    if isinstance(mesh, MeshData):
        mesh = distribute(mesh, MPI.COMM_WORLD)
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"mesh must be a DOLFINx mesh, not {type(mesh).__name__}: see make_mesh and read_mesh"
        )
    if not isinstance(samples, list | tuple):
        raise InputError(f"samples must be a list, not {type(samples).__name__}")
    shares = normalised_weights(weights, len(samples))
    with guarded(mesh.comm):
        geometry = geometry_with_levels(mesh, settings.length_scale)
        samples = [
            on_root(mesh.comm, partial(_read, sample, geometry))
            if isinstance(sample, str | os.PathLike)
            else sample
            for sample in samples
        ]
        loads = assemble_loads(geometry, samples, settings.element_type.needs_moments)
        return Inputs(geometry, loads, shares)


def _read(path: str | os.PathLike[str], geometry: Geometry) -> Any:
    try:
        return read_sample(path, geometry.ambient_dimension)
    except InputError:
        if geometry.axes == geometry.ambient_dimension:
            raise
        return read_sample(path, geometry.axes)  # the mesh is flat
