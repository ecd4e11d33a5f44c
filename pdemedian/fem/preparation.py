"""From what users pass as a mesh and as samples to the driver's inputs."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, cast
from weakref import WeakKeyDictionary

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.distribute import distribute
from pdemedian.domains.mesh_data import MeshData
from pdemedian.domains.source import MeshSource
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.refinement import geometry_with_levels, refined_uniformly
from pdemedian.fem.loads.assembly import assemble_loads
from pdemedian.fem.loads.costs import apply_cost
from pdemedian.fem.loads.held import Held, hold
from pdemedian.fem.loads.kinds import Given
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.formats.checkpoint import read_header
from pdemedian.samples.costs import checked_cost
from pdemedian.samples.files import array_samples, read_sample
from pdemedian.samples.images.files import read_cost_image
from pdemedian.samples.kinds import Image
from pdemedian.samples.labelled import is_labelled
from pdemedian.samples.maps.frames import charted_cost, notes_on_a_mesh
from pdemedian.samples.maps.geography import GlobePoints
from pdemedian.samples.types import Filed, Unread
from pdemedian.samples.vertices import VertexValues
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import broadcast, guarded, on_root, together

AnySample: TypeAlias = Unread | Given  # what a script may pass with a mesh

# Where `read_mesh` found each mesh: values on vertices are in the order of that file.
mesh_files: WeakKeyDictionary[dolfinx.mesh.Mesh, Path] = WeakKeyDictionary()


def mesh_and_samples(
    comm: MPI.Intracomm,
    build: Callable[[], MeshData],
    read_samples: Callable[[MeshData, int], list[Any]] = lambda *_: [],
    refine: int = 0,
    share: Callable[[MPI.Intracomm, Any], Any] = broadcast,
) -> tuple[dolfinx.mesh.Mesh, list[Any]]:
    """Read on rank 0, spread and `refine` the mesh, and `share` each sample. Collective."""
    data, samples = None, []
    with together(comm):
        if comm.rank == 0:
            data = build()
            samples = read_samples(data, data.points.shape[1])
    count, mesh = comm.bcast(len(samples)), distribute(data, comm)
    shared = [share(comm, sample) for sample in samples or [None] * count]
    return refined_uniformly(mesh, refine), shared


def from_source(
    comm: MPI.Intracomm,
    source: MeshSource,
    read_samples: Callable[[MeshData, int], list[Any]],
    settings: Settings,
    size: float | None = None,
    read_cost: Callable[[MeshData, int], Any] = lambda *_: None,
) -> tuple[dolfinx.mesh.Mesh, list[Any]]:
    """As `mesh_and_samples`. With an accuracy and no size, the mesh starts coarse."""

    def fits_checkpoint(mesh: MeshData) -> bool:
        """Earlier releases chose other first meshes."""
        path, children = settings.checkpoint, 2 ** ((mesh.cells.shape[1] - 1) * source.refine)
        if not (settings.resume and path is not None and Path(path).exists()):
            return True
        return read_header(Path(path))["problem"]["mesh"][1] == children * len(mesh.cells)

    def build() -> MeshData:
        mesh = source.first(size, settings.first_accuracy, settings.max_nodes)
        if mesh.outline and not fits_checkpoint(mesh):
            return source.first_in_format_2(size, settings.first_accuracy)
        if settings.refines and source.file is None and size in (None, source.usual_size):
            lattice = along_cost(source, read_cost(mesh, mesh.points.shape[1]))
            return lattice if lattice and fits_checkpoint(lattice) else mesh
        return mesh

    return mesh_and_samples(comm, build, read_samples, source.refine, hold)


def along_cost(source: MeshSource, cost: Any) -> MeshData | None:
    """A first mesh for a cost image. Cells that lie across its pixels close the bracket slowly."""
    if isinstance(cost, np.ndarray):
        cost = checked_cost(cost, axes := len(source.bounding_box()[0]), axes)
    return source.first_along(cost.box, cost.by_axis().shape) if isinstance(cost, Image) else None


def problem_inputs(
    comm: MPI.Intracomm,
    problem: ProblemSpec,
    settings: Settings,
    size: float | None = None,
    cost: Any = None,
) -> Inputs:
    """A `cost` replaces the problem's own. Collective."""
    if cost is not None:
        cost = charted_cost(opened_cost(comm, cost), problem.frame, problem.metric)
    read_cost = problem.read_cost if cost is None else lambda *_: cost
    mesh, (own, *samples) = from_source(
        comm, problem.mesh, problem.cost_and_samples, settings, size, read_cost
    )
    cost = own if cost is None else cost
    return prepare_inputs(mesh, samples, problem.weights, settings, cost, problem.notes)


def prepare_inputs(
    mesh: object,
    samples: Sequence[AnySample] | None,
    weights: ArrayLike | None,
    settings: Settings,
    cost: Any = None,
    notes: Sequence[str] = (),
) -> Inputs:
    """`notes` say what was done to the problem on its way here. Collective."""
    if isinstance(mesh, MeshData):
        mesh = distribute(mesh, MPI.COMM_WORLD)
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"mesh must be a DOLFINx mesh, not {type(mesh).__name__}: see make_mesh and read_mesh"
        )
    if is_labelled(samples):
        samples = array_samples(samples, "sample", stack=True)
    elif isinstance(samples, np.ndarray) and samples.ndim > 2:
        samples = list(samples)
    if not isinstance(samples, list | tuple):
        raise InputError(f"samples must be a list, not {type(samples).__name__}")
    shares = normalised_weights(weights, len(samples))
    with guarded(mesh.comm):
        geometry = geometry_with_levels(mesh, settings.length_scale)
        samples = [_opened(given, geometry, f"sample {k}") for k, given in enumerate(samples, 1)]
        cost = opened_cost(mesh.comm, cost)
        given = [one.sample if isinstance(one, Held) else one for one in (*samples, cost)]
        around = np.array([geometry.lower, geometry.upper])
        notes = [*notes, *on_root(mesh.comm, lambda: notes_on_a_mesh(given, around))]
        if cost is not None:  # with the user's own unit of length, the cost too is taken as it is
            scale = None if settings.length_scale is None else 1.0
            cost = apply_cost(geometry, cost, scale, at_dearest=settings.certify)
        loads = assemble_loads(geometry, samples, settings.element_type.needs_moments)
        return Inputs(geometry, loads, shares, cost, tuple(notes), settings.certify)


def opened_cost(comm: MPI.Intracomm, cost: Any) -> Any:
    """A file or a DataArray as an `Image`. Collective."""
    if isinstance(cost, str | os.PathLike):
        return on_root(comm, partial(read_cost_image, cost))
    return Image(cast(Floats, cost), name="the cost") if is_labelled(cost) else cost


def _opened(sample: AnySample, geometry: Geometry, name: str) -> Given:
    if isinstance(sample, str | os.PathLike | VertexValues):
        with together(comm := geometry.ranks.comm):
            if comm.rank == 0 and not isinstance(sample, VertexValues):
                sample = _read(sample, geometry)
            if comm.rank == 0 and isinstance(sample, VertexValues):
                sample = sample.on(mesh_files.get(geometry.given_mesh))
        sample = hold(comm, sample)
    elif (isinstance(sample, np.ndarray) or is_labelled(sample)) and sample.ndim > 1:
        (sample,) = array_samples(sample, name)
    if getattr(sample, "kind", type(sample)) is GlobePoints and not geometry.is_surface:
        raise InputError(
            f"{cast(Held, sample).name}: longitudes and latitudes need a domain on a sphere"
        )
    return cast(Given, sample)  # `as_sample` refuses what is none


def _read(path: str | os.PathLike[str], geometry: Geometry) -> Filed:
    try:
        return read_sample(path, geometry.ambient_dimension)
    except InputError:
        if geometry.axes == geometry.ambient_dimension:
            raise
        return read_sample(path, geometry.axes)  # the mesh is flat
