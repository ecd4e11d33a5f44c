"""From samples of any kind to their loads on an element, b_i[k] = ∫φ_k dν_i."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.atoms import atom_moments
from pdemedian.fem.loads.densities import density_moments
from pdemedian.fem.loads.functions import field_moments, function_moments
from pdemedian.fem.loads.moments import Moments
from pdemedian.fem.loads.pixels import pixel_moments
from pdemedian.samples.formulas import Formula
from pdemedian.samples.kinds import Image, MeshValues, Points
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning

_NOTABLE_LOSS = 1e-6
_ROUNDING = 1e-12


@dataclass(eq=False)
class Loads:
    nodal: Floats  # (nodes, N); each column is non-negative and sums to 1
    names: list[str] = field(default_factory=list)
    mass_outside: list[float] = field(default_factory=list)  # the share of each that is left out
    notes: list[str] = field(default_factory=list)
    exact: bool = True


def assemble_loads(geometry: Geometry, samples: Sequence[Any]) -> Loads:
    """Collective."""
    loads = Loads(np.empty((geometry.nodes.size, len(samples))))
    for index, sample in enumerate(samples):
        name = _name(sample, index)
        moments = _moments(geometry, sample, name)
        # Above degree 1, non-negative coefficients still allow small undershoots between them.
        load = geometry.nodes.scatter(geometry.corners, moments.values).clip(min=0)
        mass, outside = geometry.nodes.sum(load), moments.outside
        if not np.isfinite(mass):
            raise InputError(f"{name}: the sample's mass is not finite")
        if mass <= 0:
            raise InputError(f"{name}: the sample is empty: it has no mass on the mesh")
        if outside > _NOTABLE_LOSS and geometry.ranks.comm.rank == 0:
            warnings.warn(
                f"{name}: {100 * outside:.3g}% of the mass is outside the domain and is left out",
                InputWarning,
                stacklevel=2,
            )
        loads.nodal[:, index] = load / mass
        loads.names.append(name)
        loads.mass_outside.append(outside if outside > _ROUNDING else 0.0)
        loads.notes += [f"{name}: {moments.note}"] if moments.note else []
        loads.exact &= moments.exact
    return loads


def _name(sample: Any, index: int) -> str:
    name = getattr(sample, "name", None)
    defaults = ("f", "image", "points", "formula", "field")
    return name if isinstance(name, str) and name not in defaults else f"sample {index + 1}"


def _moments(geometry: Geometry, sample: Any, name: str) -> Moments:
    if isinstance(sample, Image):
        return pixel_moments(geometry, sample)
    if isinstance(sample, Points):
        return atom_moments(geometry, sample)
    if isinstance(sample, MeshValues):
        return field_moments(geometry, sample)
    if isinstance(sample, ufl.core.expr.Expr):
        return function_moments(geometry, sample, name)
    if isinstance(sample, Formula) and sample.dimension > geometry.ambient_dimension:
        raise InputError(
            f"{name}: the formula uses {'xyz'[sample.dimension - 1]}, "
            f"but the mesh is in {geometry.ambient_dimension}D"
        )
    if callable(sample):
        return density_moments(geometry, sample, name)
    raise InputError(
        f"{name}: a sample is a file name, an Image, Points, a Formula, a callable "
        f"or a DOLFINx Function, not {type(sample).__name__}"
    )
