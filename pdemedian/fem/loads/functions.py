"""The moments of densities that live on the mesh: its fields, and DOLFINx Functions."""

from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import basix
import dolfinx
import numpy as np
import ufl

from pdemedian.domains.distribute import SIMPLICES
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import hats_at, rule
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.fem.loads.densities import batches
from pdemedian.fem.loads.held import Held
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

Expression: TypeAlias = ufl.core.expr.Expr

_HIGHEST_DEGREE = 6  # to which an expression is projected; a Function keeps its own


@dataclass(frozen=True, eq=False)
class Polynomials:
    """A density on the cells of `geometry`, by its `values` at the points of Lagrange's basis."""

    geometry: Geometry
    values: Floats
    degree: int
    exact: bool = True

    def on(self, geometry: Geometry) -> "Polynomials":
        """The same density on a geometry that was refined from this one. Collective."""
        if geometry is self.geometry:
            return self
        transfer, element = geometry.from_coarser, basis(geometry.dimension, self.degree)
        parents, shapes = transfer.inherit(self.on(transfer.coarse).values), transfer.shapes()
        values = values_at(element, parents, hats_at(element.points), shapes[:, :, 1:])
        return Polynomials(geometry, values, self.degree, self.exact)

    def bounds(self) -> Floats:
        """(cells, 2): the least and the greatest of each cell's Bernstein coefficients."""
        values, d = self.values, self.geometry.dimension
        if self.degree > 1:
            cell, variant = basix.CellType[SIMPLICES[d]], basix.LagrangeVariant.bernstein
            bernstein = basix.create_element(basix.ElementFamily.P, cell, self.degree, variant)
            table = bernstein.tabulate(0, basis(d, self.degree).points)[0, :, :, 0]
            values = values[:, :1] + (values - values[:, :1]) @ np.linalg.inv(table).T
        return np.column_stack([values.min(axis=1), values.max(axis=1)])

    def moments(self, geometry: Geometry, degree: int) -> Moments:
        sample, d = self.on(geometry), geometry.dimension
        points, weights = rule(d, sample.degree + max(sample.degree, 2))
        table = basis(d, sample.degree).tabulate(0, points[:, 1:].copy())[0, :, :, 0]
        products = np.einsum("q,qk,qa,qb->kab", weights, table, points, points)
        shares = sample.values * geometry.volumes[:, None]
        moments = np.tensordot(shares, products if degree == 2 else products.sum(axis=2), 1)
        squares = (shares * (sample.values @ (table.T * weights @ table))).sum(axis=1)
        return Moments(moments, squares, exact=sample.exact, on_finer=sample)


def as_polynomials(geometry: Geometry, sample: Held | Expression, name: str) -> Polynomials:
    """A field of the mesh that was read, or an expression on any mesh. Collective."""
    if not isinstance(sample, Held):
        home = home_of(geometry, sample, name)
        return projected(home, _checked(home, sample, name))
    while geometry.from_coarser is not None:
        geometry = geometry.from_coarser.coarse
    if sample.facts["on_cells"]:
        return Polynomials(geometry, sample.at(geometry.cells.labels)[:, None], 0)
    return Polynomials(geometry, sample.at(geometry.nodes.labels)[geometry.corners], 1)


def is_on(geometry: Geometry, density: Expression) -> bool:
    return set(ufl.domain.extract_domains(density)) <= {geometry.given_mesh.ufl_domain()}


def home_of(geometry: Geometry, density: Expression, name: str) -> Geometry:
    """The geometry that an expression lives on: this one, a coarser one, or a new one."""
    domains, home = set(ufl.domain.extract_domains(density)), geometry
    while not is_on(home, density):
        if home.from_coarser is None:
            meshes = [f.function_space.mesh for f in ufl.algorithms.extract_coefficients(density)]
            if len(domains) > 1 or not meshes:
                raise InputError(f"{name}: an expression needs its Functions, all on one mesh")
            return Geometry(meshes[0], is_domain=False)
        home = home.from_coarser.coarse
    return home


@dataclass(frozen=True, eq=False)
class Form:
    """An expression on the mesh itself, which DOLFINx integrates, to degree 1 only."""

    density: Expression
    name: str

    def moments(self, geometry: Geometry, degree: int) -> Moments:
        mesh, pieces = geometry.given_mesh, geometry.pieces
        scalar = _checked(geometry, self.density, self.name)
        shares = _tested(dolfinx.fem.functionspace(mesh, ("DG", 1)), scalar)
        if pieces is not None:
            # A corner's share is spread evenly over the pieces that have that corner.
            slots = pieces.parents[:, None] * shares.shape[1] + pieces.corners
            shares = geometry.from_pieces(shares.ravel()[slots] / np.bincount(slots.ravel())[slots])
        return Moments(shares, None, exact=_is_exact(geometry, self.density))


def _is_exact(geometry: Geometry, density: Expression) -> bool:
    is_straight = geometry.given_mesh.ufl_domain().is_piecewise_linear_simplex_domain()
    return bool(is_straight) and is_polynomial(density)


def is_polynomial(density: Expression) -> bool:
    """Whether it is made of Functions and coordinates by sums, products and whole powers alone."""
    kinds = ufl.classes
    simple = kinds.Terminal | kinds.Sum | kinds.Product | kinds.Indexed | kinds.ListTensor
    for node in ufl.corealg.traversal.unique_pre_traversal(density):
        last = node.ufl_operands[-1] if node.ufl_operands else None
        is_power = (
            isinstance(node, kinds.Power) and isinstance(last, kinds.IntValue) and int(last) > 0
        )
        is_share = isinstance(node, kinds.Division) and isinstance(last, kinds.ScalarValue)
        if not (isinstance(node, simple) or is_power or is_share):
            return False
    return True


def projected(geometry: Geometry, density: Expression) -> Polynomials:
    """By least squares on each reference cell, which returns a polynomial as it is."""
    mesh, pieces, d = geometry.given_mesh, geometry.pieces, geometry.dimension
    degree = ufl.algorithms.estimate_total_polynomial_degree(density)
    exact = _is_exact(geometry, density) or (degree == 0 and is_polynomial(density))
    degree = degree if exact else min(max(degree, 2), _HIGHEST_DEGREE)
    space = dolfinx.fem.functionspace(mesh, ("DG", degree))
    given = space.element.basix_element
    points, weights = basix.make_quadrature(given.cell_type, 2 * degree)
    table = given.tabulate(0, points.astype(given.dtype))[0, :, :, 0].astype(float)
    tested = _tested(
        space, density / abs(ufl.JacobianDeterminant(mesh)), 2 * degree + 2 * (not exact)
    )
    values = tested @ np.linalg.inv(table.T * weights @ table)
    if pieces is None:
        return Polynomials(geometry, values, degree, exact)
    corners = basix.geometry(given.cell_type)
    degree = degree if len(corners) == d + 1 else min(d * degree, _HIGHEST_DEGREE)
    hats = hats_at(basis(d, degree).points)
    values = values_at(given, values[pieces.parents], hats, corners[pieces.corners])
    return Polynomials(geometry, geometry.from_pieces(values), degree, exact)


@cache
def basis(d: int, degree: int) -> basix.finite_element.FiniteElement:
    cell, variant = basix.CellType[SIMPLICES[d]], basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, cell, degree, variant, discontinuous=True)


def values_at(
    element: basix.finite_element.FiniteElement, values: Floats, hats: Floats, corners: Floats
) -> Floats:
    """Each row's polynomial at `hats` in a simplex with these `corners` on the reference cell."""
    found = np.empty((len(values), len(hats)))
    for batch in batches(len(values)):
        points = (hats @ corners[batch]).reshape(-1, corners.shape[2]).astype(element.dtype)
        table = element.tabulate(0, points).reshape(-1, len(hats), values.shape[1])
        found[batch] = np.einsum("cqk,ck->cq", table, values[batch])
    return found


def _tested(
    space: dolfinx.fem.FunctionSpace, density: Expression, degree: int | None = None
) -> Floats:
    """On each owned cell, the integrals against the basis of `space`."""
    mesh, dx = space.mesh, ufl.dx if degree is None else ufl.dx(degree=degree)
    form = compiled(density * ufl.TestFunction(space) * dx, mesh.comm, mesh.geometry.x.dtype)
    owned = space.dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
    return dolfinx.fem.assemble_vector(form).array[owned].astype(float)


def scalar_of(density: Expression, name: str) -> Expression:
    """With its Functions' ghosts up to date. Collective."""
    if density.ufl_shape not in ((), (1,)):
        raise InputError(f"{name}: a density must be scalar, not of shape {density.ufl_shape}")
    for function in ufl.algorithms.extract_coefficients(density):
        function.x.scatter_forward()
    return density[0] if density.ufl_shape else density


def _checked(geometry: Geometry, density: Expression, name: str) -> Expression:
    mesh, ranks, scalar = geometry.given_mesh, geometry.ranks, scalar_of(density, name)
    if isinstance(density, dolfinx.fem.Function):
        # A component shares its array with the others, which may well be negative.
        dofmap = density.function_space.dofmap
        values = density.x.array[dofmap.list.ravel()]
    else:
        parts = (
            compiled(part(scalar, 0) * ufl.dx(mesh, degree=6), mesh.comm, mesh.geometry.x.dtype)
            for part in (ufl.min_value, ufl.max_value)
        )
        values = ranks.sum([dolfinx.fem.assemble_scalar(form) for form in parts])
    rounding = 1000 * np.finfo(values.dtype).eps
    if ranks.max(not np.isfinite(values).all()):
        raise InputError(f"{name}: the density has values that are not finite")
    if ranks.min(values.min(initial=0.0)) < -rounding * ranks.max(values.max(initial=0.0)):
        raise InputError(f"{name}: the density has negative values")
    return scalar
