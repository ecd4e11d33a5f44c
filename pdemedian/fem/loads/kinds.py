"""From a sample as users give it to a `Sample`. A new kind is one more line in `as_sample`."""

from typing import TypeAlias

import numpy as np
import ufl

from pdemedian.domains.simplices import in_space
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.atoms import Cloud
from pdemedian.fem.loads.densities import Density, Probed
from pdemedian.fem.loads.expressions import Refitted, composed
from pdemedian.fem.loads.functions import Expression, Form, Polynomials, as_polynomials, is_on
from pdemedian.fem.loads.held import Held, hold
from pdemedian.fem.loads.moments import Sample
from pdemedian.fem.loads.pixels import Pixels
from pdemedian.fem.loads.simplices import OnSimplices
from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.kinds import Image, MeshValues, Points, Simplices
from pdemedian.support.errors import InputError

Given: TypeAlias = Image | Points | MeshValues | Held | Expression | Density


def as_sample(geometry: Geometry, given: Given, name: str, degree: int) -> Sample:
    """For moments of `degree`. Every rank has been `given` the same. Collective."""
    comm = geometry.ranks.comm
    if isinstance(given, Simplices) and (degree == 2 or geometry.from_coarser is not None):
        mine = np.array_split(given.corners, comm.size)[comm.rank]  # its points would not be exact
        return OnSimplices(mine, np.ones((len(mine), 1)), 0)
    if isinstance(given, Image | Points | MeshValues):
        given = hold(comm, _checked(geometry, given) if isinstance(given, Points) else given)
    if isinstance(given, Held) and issubclass(given.kind, Image | Points):
        return Pixels(given) if issubclass(given.kind, Image) else Cloud(given)
    if isinstance(given, Held | ufl.core.expr.Expr):
        fitted, better = _fitted(geometry, given, name, degree), composed(geometry, given, name)
        return fitted if better is None else Refitted(fitted, Probed(better, name))
    if isinstance(given, Formula) and given.dimension > geometry.ambient_dimension:
        raise InputError(
            f"{name}: the formula uses {'xyz'[given.dimension - 1]}, "
            f"but the mesh is in {geometry.ambient_dimension}D"
        )
    if callable(given):
        return Probed(given, name)
    raise InputError(
        f"{name}: a sample is a file name, an array, an Image, Points, a Formula, a callable "
        f"or a DOLFINx Function, not {type(given).__name__}"
    )


def identity(given: Given, sample: Sample) -> object:
    """Equal for two samples only if they are the same."""
    if isinstance(sample, Pixels | Cloud):
        return sample.held.facts["checksum"]
    return given.text if isinstance(given, Formula) else id(given)


def _checked(geometry: Geometry, points: Points) -> Points:
    ranks, coordinates = geometry.ranks, points.coordinates
    summary = np.array([len(coordinates), coordinates.sum(), points.masses().sum()])
    if not np.allclose(ranks.max(summary), ranks.min(summary), rtol=1e-12, atol=0):
        raise InputError(f"{points.name}: every rank must be given the same points")
    return Points(coordinates, points.weights, points.name, points.lines)


def _fitted(geometry: Geometry, given: Held | Expression, name: str, degree: int) -> Sample:
    if not isinstance(given, Held) and degree == 1 and is_on(geometry, given):
        return Form(given, name)
    sample: Polynomials = as_polynomials(geometry, given, name)
    if geometry.descends_from(home := sample.geometry):
        return sample
    if home.axes > geometry.ambient_dimension or home.dimension > geometry.dimension:
        raise InputError(
            f"{name}: this Function is on a {home.dimension}D mesh in {home.axes}D, "
            f"which does not fit into a {geometry.dimension}D domain in {geometry.axes}D"
        )
    corners = in_space(home.points)[:, : geometry.ambient_dimension][home.corners]
    return OnSimplices(corners, sample.values, sample.degree, sample.exact)
