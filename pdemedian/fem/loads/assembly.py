"""From samples of any kind to their load vectors b_i[k] = ∫φ_k dν_i."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl

from pdemedian.fem.discretisation import Discretisation, nodes_of
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.fem.loads.atoms import point_load
from pdemedian.fem.loads.densities import density_load
from pdemedian.fem.loads.pixels import image_load
from pdemedian.samples.formulas import Formula
from pdemedian.samples.images import read_image
from pdemedian.samples.kinds import Image, MeshValues, Points
from pdemedian.samples.points import read_points
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.ordering import Ordering
from pdemedian.support.parallel import on_root

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat"}
_NOTABLE_LOSS = 1e-6
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Loads:
    values: Floats  # (nodes, N); each column is non-negative and sums to 1
    names: list[str]
    mass_outside: list[float]  # the share of each image that misses the domain


def assemble_loads(space: Discretisation, samples: Sequence[Any]) -> Loads:
    """Collective."""
    loads = Loads(np.empty((len(space.points), len(samples))), [], [])
    for index, given in enumerate(samples):
        sample = _read(space, Path(given)) if isinstance(given, str | os.PathLike) else given
        name = _name(sample, index)
        load, outside = _load(space, sample, name)
        mass = space.node_sum(load)
        if not np.isfinite(mass):
            raise InputError(f"{name}: the sample's mass is not finite")
        if mass <= 0:
            raise InputError(f"{name}: the sample is empty: it has no mass on the mesh")
        if outside > _NOTABLE_LOSS and space.comm.rank == 0:
            warnings.warn(
                f"{name}: {100 * outside:.3g}% of the mass is outside the domain and is left out",
                InputWarning,
                stacklevel=2,
            )
        loads.values[:, index] = load / mass
        loads.names.append(name)
        loads.mass_outside.append(outside if outside > _ROUNDING else 0.0)
    return loads


def _read(space: Discretisation, path: Path) -> Image | Points:
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return on_root(space.comm, lambda: read_points(path, space.ambient_dimension))
    return on_root(space.comm, lambda: read_image(path))


def _name(sample: Any, index: int) -> str:
    name = getattr(sample, "name", None)
    defaults = ("f", "image", "points", "formula", "field")
    return name if isinstance(name, str) and name not in defaults else f"sample {index + 1}"


def _load(space: Discretisation, sample: Any, name: str) -> tuple[Floats, float]:
    if isinstance(sample, Image):
        return image_load(space, sample)
    if isinstance(sample, Points):
        return point_load(space, sample), 0.0
    if isinstance(sample, MeshValues):
        return _mesh_values_load(space, sample), 0.0
    if isinstance(sample, ufl.core.expr.Expr):
        return _function_load(space, sample, name), 0.0
    if isinstance(sample, Formula) and sample.dimension > space.ambient_dimension:
        raise InputError(
            f"{name}: the formula uses {'xyz'[sample.dimension - 1]}, "
            f"but the mesh is in {space.ambient_dimension}D"
        )
    if callable(sample):
        return density_load(space, sample, name), 0.0
    raise InputError(
        f"{name}: a sample is a file name, an Image, Points, a Formula, a callable "
        f"or a DOLFINx Function, not {type(sample).__name__}"
    )


def _mesh_values_load(space: Discretisation, sample: MeshValues) -> Floats:
    corners = space.dimension + 1
    if sample.on_cells:
        return space.spread(sample.values[space.cell_labels] * space.volumes / corners)
    values = sample.values[space.node_labels][space.cells]
    moments = (values + values.sum(axis=1, keepdims=True)) / (corners * (corners + 1))
    return space.spread(moments * space.volumes[:, None])


def _function_load(space: Discretisation, density: ufl.core.expr.Expr, name: str) -> Floats:
    mesh = space.given_mesh
    if density.ufl_shape not in ((), (1,)):
        raise InputError(f"{name}: a density must be scalar, not of shape {density.ufl_shape}")
    if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(density)):
        raise InputError(f"{name}: this Function is on another mesh: interpolate it onto this one")
    for function in ufl.algorithms.extract_coefficients(density):
        function.x.scatter_forward()
    scalar, dtype = density[0] if density.ufl_shape else density, mesh.geometry.x.dtype
    if isinstance(density, dolfinx.fem.Function):
        _refuse_negative(space, density.x.array, name)
    else:
        parts = (
            part(scalar, 0) * ufl.dx(mesh, degree=6) for part in (ufl.min_value, ufl.max_value)
        )
        totals = [dolfinx.fem.assemble_scalar(compiled(form, space.comm, dtype)) for form in parts]
        _refuse_negative(space, space.sum(totals), name)

    hats = space.space if mesh is space.mesh else dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    form = compiled(scalar * ufl.TestFunction(hats) * ufl.dx, space.comm, dtype)
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    load = vector.array[: hats.dofmap.index_map.size_local].astype(float)
    if mesh is not space.mesh:
        given_order = Ordering(space.comm, nodes_of(hats)[1][: load.size])
        load = space.node_order.from_block(given_order.to_block(load))
    # Above degree 1, non-negative coefficients still allow small undershoots between them.
    return space.with_ghosts(load.clip(min=0))


def _refuse_negative(space: Discretisation, values: Floats, name: str) -> None:
    rounding = 1000 * np.finfo(values.dtype).eps
    if space.max(not np.isfinite(values).all()):
        raise InputError(f"{name}: the density has values that are not finite")
    if space.min(values.min(initial=0.0)) < -rounding * space.max(values.max(initial=0.0)):
        raise InputError(f"{name}: the density has negative values")
