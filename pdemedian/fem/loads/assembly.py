"""From samples of any kind to their loads on an element, b_i[k] = ∫φ_k dν_i."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl

from pdemedian.domains.simplices import in_space
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.atoms import Atoms, atom_moments, point_moments
from pdemedian.fem.loads.densities import density_moments, kept_if_close
from pdemedian.fem.loads.expressions import Composed, composed
from pdemedian.fem.loads.functions import (
    Polynomials,
    as_polynomials,
    function_moments,
    is_on,
    polynomial_moments,
)
from pdemedian.fem.loads.held import Held, hold
from pdemedian.fem.loads.moments import Moments
from pdemedian.fem.loads.pixels import pixel_moments
from pdemedian.fem.loads.simplices import OnSimplices, simplex_moments
from pdemedian.samples.formulas import Formula
from pdemedian.samples.kinds import Image, MeshValues, Points, Simplices
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning

_NOTABLE_LOSS = 1e-6


@dataclass(eq=False)
class Loads:
    """N samples of mass 1 on one geometry."""

    nodal: Floats  # (nodes, N): the loads of the hat functions
    moments: list[Moments] = field(default_factory=list)  # with values only if of degree 2
    names: list[str] = field(default_factory=list)

    def on_finer(self, geometry: Geometry) -> "Loads":
        """On a geometry that was refined from this one's. Collective."""
        loads = Loads(np.empty((geometry.nodes.size, len(self.names))), names=self.names)
        for before, name in zip(self.moments, self.names, strict=True):
            moments = sample_moments(geometry, before.on_finer, name, 2, is_first=False)
            kept = {key: getattr(before, key) for key in ("outside", "identity")}
            loads.add(geometry, replace(moments, **kept), name)
        return loads

    def on_coarser(self, geometry: Geometry) -> "Loads":
        """On the geometry that this one's `geometry` was refined from, to start a solve with."""
        transfer, corners = geometry.from_coarser, geometry.corners
        loads = Loads(np.empty((transfer.coarse.nodes.size, len(self.names))), names=self.names)
        cells_at = geometry.nodes.scatter(corners, np.ones(corners.shape))
        for load, fine, name in zip(self.nodal.T, self.moments, self.names, strict=True):
            values = fine.values if fine.values.ndim == 3 else (load / cells_at)[corners]
            loads.add(transfer.coarse, Moments(transfer.collect(values), None), name)
        return loads

    def add(self, geometry: Geometry, moments: Moments, name: str) -> None:
        is_linear = moments.values.ndim == 2
        linear = moments.values if is_linear else moments.values.sum(axis=2)
        load = geometry.nodes.scatter(geometry.corners, linear)
        # Above degree 1, non-negative coefficients still allow small undershoots between them.
        load = load.clip(min=0) if is_linear else load
        mass = geometry.nodes.sum(load)
        if not np.isfinite(mass):
            raise InputError(f"{name}: the sample's mass is not finite")
        if mass <= 0:
            raise InputError(f"{name}: the sample is empty: it has no mass on the mesh")
        self.nodal[:, len(self.moments)] = load / mass
        squares = None if is_linear or moments.squares is None else moments.squares / mass / mass
        values = np.empty(0) if is_linear else moments.values / mass
        doubts = moments.doubts
        if doubts is not None:  # at the nodes they take less room
            shares = (np.repeat(x, linear.shape[1]) / linear.shape[1] for x in doubts.T)
            doubts = np.column_stack([geometry.nodes.scatter(geometry.corners, x) for x in shares])
        on_finer = None if is_linear else moments.on_finer
        self.moments.append(
            replace(moments, values=values, squares=squares, doubts=doubts, on_finer=on_finer)
        )


def assemble_loads(geometry: Geometry, samples: Sequence[Any], degree: int = 1) -> Loads:
    """With moments of `degree` 1 or 2. Collective."""
    loads = Loads(np.empty((geometry.nodes.size, len(samples))))
    for index, sample in enumerate(samples):
        loads.names.append(name := _name(sample, index))
        loads.add(geometry, moments := sample_moments(geometry, sample, name, degree), name)
        if moments.outside > _NOTABLE_LOSS and geometry.ranks.comm.rank == 0:
            lost = f"{100 * moments.outside:.3g}% of the mass is outside the domain"
            warnings.warn(f"{name}: {lost} and is left out", InputWarning, stacklevel=2)
    return loads


def sample_moments(
    geometry: Geometry, sample: Any, name: str, degree: int, *, is_first: bool = True
) -> Moments:
    """Collective."""
    if isinstance(sample, Image | Points | MeshValues) and not _is_exact_group(
        geometry, sample, degree
    ):
        sample = _held(geometry, sample)
    if (expression := composed(geometry, sample, name)) is not None:
        better = _moments(geometry, expression, name, degree, is_first)
        moments = kept_if_close(
            geometry, _moments(geometry, sample, name, degree, is_first), better
        )
    else:
        moments = _moments(geometry, sample, name, degree, is_first)
    identity: Any = sample.text if isinstance(sample, Formula) else id(sample)
    if isinstance(sample, Held):
        identity = sample.facts.get("checksum", object())
    on_finer = sample if moments.on_finer is None else moments.on_finer
    return replace(moments, on_finer=on_finer, identity=identity)


def _from_other_mesh(geometry: Geometry, sample: Polynomials, name: str) -> OnSimplices:
    home = sample.geometry
    if home.axes > geometry.ambient_dimension or home.dimension > geometry.dimension:
        raise InputError(
            f"{name}: this Function is on a {home.dimension}D mesh in {home.axes}D, "
            f"which does not fit into a {geometry.dimension}D domain in {geometry.axes}D"
        )
    corners = in_space(home.points)[:, : geometry.ambient_dimension][home.corners]
    return OnSimplices(corners, sample.values, sample.degree, sample.exact)


def _is_exact_group(geometry: Geometry, sample: Any, degree: int) -> bool:
    """Whether it is a group whose own points do not give the moments that are needed."""
    return isinstance(sample, Simplices) and (degree == 2 or geometry.from_coarser is not None)


def _held(geometry: Geometry, sample: Image | Points | MeshValues) -> Held:
    """Of a sample that every rank has been given."""
    if isinstance(sample, Points):
        ranks, sample = (
            geometry.ranks,
            Points(sample.coordinates, sample.weights, sample.name, sample.lines),
        )
        summary = np.array(
            [len(sample.coordinates), sample.coordinates.sum(), sample.masses().sum()]
        )
        if not np.allclose(ranks.max(summary), ranks.min(summary), rtol=1e-12, atol=0):
            raise InputError(f"{sample.name}: every rank must be given the same points")
    return hold(geometry.ranks.comm, sample)


def _name(sample: Any, index: int) -> str:
    name = getattr(sample, "name", None)
    defaults = ("f", "image", "points", "formula", "field")
    return name if isinstance(name, str) and name not in defaults else f"sample {index + 1}"


def _moments(geometry: Geometry, sample: Any, name: str, degree: int, is_first: bool) -> Moments:
    kind = sample.kind if isinstance(sample, Held) else object
    if issubclass(kind, Image):
        return pixel_moments(geometry, sample, degree)
    if isinstance(sample, Simplices):
        mine = np.array_split(sample.corners, geometry.ranks.comm.size)[geometry.ranks.comm.rank]
        sample = OnSimplices(mine, np.ones((len(mine), 1)), 0)
    if issubclass(kind, Points):
        return point_moments(geometry, sample, degree)
    if isinstance(sample, Atoms):
        return atom_moments(geometry, sample, degree)
    if isinstance(sample, ufl.core.expr.Expr) and degree == 1 and is_on(geometry, sample):
        return function_moments(geometry, sample, name)
    if isinstance(sample, Held | ufl.core.expr.Expr):
        sample = as_polynomials(geometry, sample, name)
    if isinstance(sample, Polynomials):
        if sample.is_below(geometry):
            return polynomial_moments(geometry, sample, degree)
        sample = _from_other_mesh(geometry, sample, name)
    if isinstance(sample, OnSimplices):
        return simplex_moments(geometry, sample, degree)
    if isinstance(sample, Formula) and sample.dimension > geometry.ambient_dimension:
        raise InputError(
            f"{name}: the formula uses {'xyz'[sample.dimension - 1]}, "
            f"but the mesh is in {geometry.ambient_dimension}D"
        )
    if isinstance(sample, Composed):
        sample = sample.on(geometry)
    if callable(sample) or isinstance(sample, Composed):
        moments = density_moments(geometry, sample, name, degree, is_first=is_first)
        return replace(moments, on_finer=sample)
    raise InputError(
        f"{name}: a sample is a file name, an array, an Image, Points, a Formula, a callable "
        f"or a DOLFINx Function, not {type(sample).__name__}"
    )
