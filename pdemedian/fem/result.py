"""What `solve` returns: DOLFINx Functions in the user's units, and the figures of the run."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from pdemedian.fem.driver.recovery import Solution
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, hats_at
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.part import RankPart
from pdemedian.results.pixels import mesh_to_pixels
from pdemedian.results.saved import SavedResult, save, stamped
from pdemedian.support.arrays import Floats

_LIGHTEST_TO_SHIFT = 1e-6  # a lighter sample would get a shift that swamps its digits


class Result:
    """A median. Check `converged`: if it is false, this is the best iterate found.

    Attributes:
        mesh: the mesh of the fields, which `accuracy` refines.
        density: ν, a P1 Function of mass 1.
        potentials: the u_i, P1 Functions, with ∫u_i = 0 for all but the last.
        flows: the σ_i as their cell means: DG0 vector Functions that point from the median towards
            each sample. With the mixed element, see also `raviart_thomas_flows`.
        transport_densities: the |σ_i|, DG0 Functions.
        cell_density: with the mixed element ν itself, a DG0 Function, or DG1 at degree 2.
        indicators: with `certify`, each cell's part of the continuous bracket's width; of the
            energy's, if the run was refined for that.
        dispersion: Σ λ_i ∫|σ_i| of `flows`, the best estimate of the least dispersion.
        continuous_lower_bound, continuous_upper_bound, continuous_gap: the bracket of the true
            least dispersion, the mesh's error included, and its relative width. `lagrange` has no
            upper end (∞), and `mixed` without `certify` no lower one (0).
        guaranteed: false if that bracket rests on an estimate of a quadrature's error.
        continuous_energy_lower_bound, continuous_energy_upper_bound, continuous_energy_gap: the
            same for the least `energy`, with `certify`.
        median_error_bound: at least the relative L² error of `cell_density`; ∞ at ε = 0.
        flow_error_bound: the same for `raviart_thomas_flows`, weighted, in L^q; ∞ at p = ∞.
        median_change: the L¹ distance to the median of the level below, or None. It is no bound.
        lower_bound, upper_bound, gap: the same for the problem on this mesh, with this element.
        distances: each ∫|σ_i|: W1 from the median to the sample at p = ∞, and at least that below.
        energy: D on the scaled domain.
        summary: all figures, as they stand in `summary.json`.

    Lengths, bounds and distances are in the mesh's unit, and densities in mass per unit of its
    length, area or volume. The figures are the same on every rank; the Functions are distributed.

    Example:
        >>> result = pm.solve(pm.read_problem("problem.toml"))
        >>> result.lower_bound <= result.upper_bound
        True
        >>> result.save("first")
    """

    def __init__(self, solution: Solution, origin: dict[str, Any]) -> None:
        """`origin` joins the summary, and says where the problem came from. Collective."""
        self._solution, summary = solution, solution.summary | origin
        self._geometry = geometry = solution.inputs.geometry
        self.mesh: dolfinx.mesh.Mesh = geometry.mesh
        self.summary: dict[str, Any] = self.mesh.comm.bcast(stamped("mesh", summary, {}).summary)
        self.converged: bool = summary["converged"]
        self.iterations: int = summary["iterations"]
        self.dispersion, self.lower_bound, self.upper_bound, self.gap, self.energy = (
            float(summary[key])
            for key in ("dispersion", "lower_bound", "upper_bound", "gap", "energy")
        )
        self.continuous_lower_bound, self.continuous_upper_bound, self.continuous_gap = (
            float(summary[f"continuous_{key}"]) for key in ("lower_bound", "upper_bound", "gap")
        )
        self.continuous_energy_lower_bound, self.continuous_energy_upper_bound = (
            float(summary[f"continuous_energy_{end}_bound"]) for end in ("lower", "upper")
        )
        self.continuous_energy_gap = float(summary["continuous_energy_gap"])
        self.median_error_bound = float(summary["median_error_bound"])
        self.flow_error_bound = float(summary["flow_error_bound"])
        self.median_change: float | None = summary["median_change"]
        self.guaranteed: bool = summary["guaranteed"]
        self.weights: Floats = summary["weights"]
        self.distances: Floats = summary["distances"]

        unit, d = geometry.length_scale, geometry.dimension
        scalars = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
        vectors = dolfinx.fem.functionspace(self.mesh, ("DG", 0, (geometry.ambient_dimension,)))
        iterate = _at_nodes(solution)
        flows = iterate.flows.swapaxes(0, 1)
        self.density = self._function(geometry.space, "density", iterate.density / unit**d)
        self.potentials = [
            self._function(geometry.space, f"potential_{i}", geometry.unit * u)
            for i, u in enumerate(iterate.potentials.T, 1)
        ]
        self.flows = [
            self._function(vectors, f"flow_{i}", flow / unit ** (d - 1))
            for i, flow in enumerate(flows, 1)
        ]
        self.transport_densities = [
            self._function(scalars, f"transport_density_{i}", lengths(flow) / unit ** (d - 1))
            for i, flow in enumerate(flows, 1)
        ]
        self.cell_density = self.indicators = None
        if solution.element.proves == "upper":
            density = Piecewise(self._fields.density.values / unit**d, self._fields.density.degree)
            self.cell_density = self._cellwise("cell_density", density)
        if solution.indicators is not None:
            self.indicators = self._function(scalars, "indicators", solution.indicators)

    @cached_property
    def raviart_thomas_flows(self) -> list[dolfinx.fem.Function] | None:
        """The mixed element's σ_i themselves, whose normal components match across facets.

        They are discontinuous vector Functions of the run's degree, which hold them exactly on any
        mesh; None for `lagrange`. The first use is collective.
        """
        if self.cell_density is None:
            return None
        flows, geometry = self._fields.flows, self._geometry
        values = flows.values / geometry.length_scale ** (geometry.dimension - 1)
        named = zip(self.flows, np.moveaxis(values, -2, 0), strict=True)
        return [self._cellwise(flow.name, Piecewise(own, flows.degree)) for flow, own in named]

    @property
    def _fields(self) -> Fields:
        return self._solution.element.fields(self._solution.iterate)

    def _cellwise(self, name: str, field: Piecewise) -> dolfinx.fem.Function:
        shape = field.values.shape[1 + field.degree :]
        space = dolfinx.fem.functionspace(self.mesh, ("DG", field.degree, *[shape] * len(shape)))
        function = dolfinx.fem.Function(space, name=name)
        values = field.at(hats_at(space.element.interpolation_points))
        dofs = space.dofmap.list[: len(values)]
        _values(function)[dofs] = values.reshape(*dofs.shape, function.x.block_size)
        function.x.scatter_forward()
        return function

    def __repr__(self) -> str:
        return (
            f"Result(converged={self.converged}, dispersion={self.dispersion:.8g}, "
            f"lower_bound={self.lower_bound:.8g}, upper_bound={self.upper_bound:.8g}, "
            f"continuous_lower_bound={self.continuous_lower_bound:.8g}, "
            f"continuous_upper_bound={self.continuous_upper_bound:.8g})"
        )

    def gather(self) -> SavedResult | None:
        """On rank 0 the result as `load` would give it, and None elsewhere. Collective."""
        part = part_of(self)
        streams = part.field_streams()
        return part.lead(
            lambda: SavedResult(self.summary, {name: streams[name].whole() for name in streams})
        )

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `summary.json`, `fields.npz` and, for ParaView, `median.vtu`. Collective.

        No rank holds a whole field. Raises InputError if `folder` holds a result, unless
        `overwrite`.
        """
        part = part_of(self)
        files = part.files()
        part.lead(lambda: save(files, folder, overwrite=overwrite))

    def to_array(self, shape: Sequence[int], box: ArrayLike | None = None) -> Floats:
        """The median's mass in each pixel or voxel. Collective: every rank gets the same array.

        Args:
            shape: (rows, columns) or (layers, rows, columns), laid out as `Image` takes them:
                row 0 is the top, and layer 0 the lowest. On the line it is (bins,).
            box: (x0, y0, x1, y1) or (x0, y0, z0, x1, y1, z1); by default the mesh's bounding box.

        Returns:
            The exact integrals of `cell_density` if there is one, and otherwise of `density`.
            They sum to 1, less the mass outside `box`.
        """
        return mesh_to_pixels(part_of(self), shape, box)

    def _function(
        self, space: dolfinx.fem.FunctionSpace, name: str, values: Floats
    ) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(space, name=name)
        where = slice(None) if space is self._geometry.space else self._cell_dofs(function)
        _values(function)[where] = values if values.ndim == 2 else values[:, None]
        function.x.scatter_forward()
        return function

    def _cell_dofs(self, function: dolfinx.fem.Function) -> Floats:
        return function.function_space.dofmap.list[: self._geometry.cells.size, 0]


def part_of(result: Result) -> RankPart:
    """This rank's arrays, for files and pictures. Collective."""
    geometry, loads = result._geometry, result._solution.inputs.loads

    def on_cells(function: dolfinx.fem.Function) -> Floats:
        dofs = result._cell_dofs(function)
        in_order = np.array_equal(dofs, np.arange(len(dofs)))  # as a rule: no copy then
        return _values(function)[slice(len(dofs)) if in_order else dofs]

    fields = {
        "weights": result.weights,
        "sample_masses": list(loads.nodal.T),
        "density": result.density.x.array,
        "potentials": [u.x.array for u in result.potentials],
        "flows": [on_cells(flow) for flow in result.flows],
    }
    if result.indicators is not None:
        fields["indicators"] = on_cells(result.indicators)[:, 0]
    if result.cell_density is not None:
        found, unit, d = result._fields, geometry.length_scale, geometry.dimension
        fields["cell_density"] = found.density.of_degree(0, d + 1) / unit**d
        if found.density.degree:
            fields["corner_density"] = found.density.values / unit**d
            coefficients = found.flows.values / unit ** (d - 1)
            fields["flow_coefficients"] = list(np.moveaxis(coefficients, 3, 0))
        fields["cell_masses"] = [moments.values.sum(axis=(1, 2)) for moments in loads.moments]
    if geometry.cost is not None:
        fields["cost"] = geometry.cost
    return RankPart(geometry, result.summary, fields)


def _values(function: dolfinx.fem.Function) -> Floats:
    return function.x.array.reshape(-1, function.x.block_size)


def _at_nodes(solution: Solution) -> Iterate:
    """The density and the potentials at the nodes, and the flows' cell means. Collective."""
    element, iterate, weights = solution.element, solution.iterate, solution.inputs.weights
    geometry = element.geometry
    fields = element.fields(iterate)
    means = fields.flows.of_degree(0, geometry.dimension + 1)
    if element.unknowns is not geometry.nodes:
        iterate = Lagrange(geometry).iterate(fields)
    # The paper's normalisation: ∫u_i = 0 for all but the last, which keeps Σλu as it is.
    shifts = geometry.nodes.sum(iterate.potentials, geometry.masses) / geometry.measure
    last = np.flatnonzero(weights > _LIGHTEST_TO_SHIFT)[-1]
    shifts[last] -= weights @ shifts / weights[last]
    return Iterate(iterate.potentials - shifts, iterate.density, means)
