"""The moments of densities that live on the mesh: its fields, and DOLFINx Functions."""

import dolfinx
import numpy as np
import ufl

from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import mean_weights
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.fem.loads.moments import Moments
from pdemedian.samples.kinds import MeshValues
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError


def field_moments(geometry: Geometry, sample: MeshValues) -> Moments:
    labels = geometry.nodes.labels[geometry.corners]
    if sample.on_cells:
        labels = np.broadcast_to(geometry.cells.labels[:, None], labels.shape)
    means = sample.values[labels] @ mean_weights(2, geometry.dimension + 1)
    return Moments(means * geometry.volumes[:, None])


def function_moments(geometry: Geometry, density: ufl.core.expr.Expr, name: str) -> Moments:
    """Collective."""
    mesh, pieces = geometry.given_mesh, geometry.pieces
    shares = _tested(geometry, _checked(geometry, density, name), 1)
    if pieces is not None:
        # A corner's share is spread evenly over the pieces that have that corner.
        slots = pieces.parents[:, None] * shares.shape[1] + pieces.corners
        shares = geometry.from_pieces(shares.ravel()[slots] / np.bincount(slots.ravel())[slots])
    straight = mesh.ufl_domain().is_piecewise_linear_simplex_domain()
    return Moments(shares, exact=straight and isinstance(density, dolfinx.fem.Function))


def _tested(geometry: Geometry, density: ufl.core.expr.Expr, degree: int) -> Floats:
    """On each owned cell of the given mesh, the integrals against its basis of `degree`."""
    mesh = geometry.given_mesh
    space = dolfinx.fem.functionspace(mesh, ("DG", degree))
    form = compiled(density * ufl.TestFunction(space) * ufl.dx, mesh.comm, mesh.geometry.x.dtype)
    owned = space.dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
    return dolfinx.fem.assemble_vector(form).array[owned].astype(float)


def _checked(geometry: Geometry, density: ufl.core.expr.Expr, name: str) -> ufl.core.expr.Expr:
    mesh, ranks = geometry.given_mesh, geometry.ranks
    if density.ufl_shape not in ((), (1,)):
        raise InputError(f"{name}: a density must be scalar, not of shape {density.ufl_shape}")
    if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(density)):
        raise InputError(f"{name}: this Function is on another mesh: interpolate it onto this one")
    for function in ufl.algorithms.extract_coefficients(density):
        function.x.scatter_forward()
    scalar = density[0] if density.ufl_shape else density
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
