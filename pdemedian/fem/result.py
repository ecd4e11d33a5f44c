"""What `solve` returns: DOLFINx Functions in the user's units, and the figures of the run."""

import os
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from pdemedian.fem.driver.run import Solution
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.results.paraview import paraview_file
from pdemedian.results.saved import SavedResult, save, stamped
from pdemedian.support.arrays import Floats
from pdemedian.support.parallel import together


class Result:
    """A median. Check `converged`: if it is false, this is the best iterate found.

    Attributes:
        density: ν, a P1 Function of mass 1.
        potentials: the u_i, P1 Functions, with ∫u_i = 0 for all but the last.
        flows: the σ_i, DG0 vector Functions that point from the median towards each sample.
        transport_densities: the |σ_i|, DG0 Functions.
        dispersion: Σ λ_i ∫|σ_i|.
        lower_bound, upper_bound, gap: the bracket of the least dispersion on this mesh, and its
            relative width. Only the lower bound also holds for the continuous problem.
        distances: each ∫|σ_i|: W1 from the median to the sample at p = ∞, and at least that below.
        energy: D on the scaled domain.
        summary: all figures, as they stand in `summary.json`.
    """

    def __init__(self, solution: Solution, origin: dict[str, Any]) -> None:
        """`origin` joins the summary, and says where the problem came from. Collective."""
        self._solution, summary, iterate = solution, solution.summary | origin, solution.iterate
        self._geometry = geometry = solution.inputs.geometry
        self.mesh: dolfinx.mesh.Mesh = geometry.mesh
        self.summary: dict[str, Any] = self.mesh.comm.bcast(stamped("mesh", summary, {}).summary)
        self.converged: bool = summary["converged"]
        self.iterations: int = summary["iterations"]
        self.dispersion, self.lower_bound, self.upper_bound, self.gap, self.energy = (
            float(summary[key])
            for key in ("dispersion", "lower_bound", "upper_bound", "gap", "energy")
        )
        self.weights: Floats = summary["weights"]
        self.distances: Floats = summary["distances"]

        unit, d = geometry.length_scale, geometry.dimension
        scalars = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
        vectors = dolfinx.fem.functionspace(self.mesh, ("DG", 0, (geometry.ambient_dimension,)))
        flows = iterate.flows.swapaxes(0, 1)
        self.density = self._function(geometry.space, "density", iterate.density / unit**d)
        self.potentials = [
            self._function(geometry.space, f"potential_{i}", unit * u)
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

    def __repr__(self) -> str:
        return (
            f"Result(converged={self.converged}, dispersion={self.dispersion:.8g}, "
            f"lower_bound={self.lower_bound:.8g}, upper_bound={self.upper_bound:.8g})"
        )

    def gather(self) -> SavedResult | None:
        """On rank 0 the result as `load` would give it, and None elsewhere. Collective."""
        geometry = self._geometry
        nodes, cells, owned = geometry.nodes.order, geometry.cells.order, geometry.nodes.owned
        positions = geometry.nodes.with_ghosts(nodes.positions()).astype(np.int64)
        loads = self._solution.inputs.loads.nodal
        fields = {
            "points": nodes.gather(geometry.points[:owned]),
            "cells": cells.gather(positions[geometry.corners]),
            "weights": self.weights,
            "sample_masses": np.stack([nodes.gather(load) for load in loads[:owned].T]),
            "density": nodes.gather(self.density.x.array[:owned]),
            "potentials": np.stack([nodes.gather(u.x.array[:owned]) for u in self.potentials]),
            "flows": np.stack(
                [cells.gather(_values(flow)[self._cell_dofs(flow)]) for flow in self.flows]
            ),
        }
        if self.mesh.comm.rank != 0:
            return None
        return SavedResult(self.summary, fields if geometry.has_own_order else _by_position(fields))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `summary.json`, `fields.npz` and, for ParaView, `median.vtu`. Collective."""
        saved = self.gather()
        with together(self.mesh.comm):
            if saved is not None:
                save(saved, Path(folder), overwrite=overwrite, extra_files=paraview_file(saved))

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


def _values(function: dolfinx.fem.Function) -> Floats:
    return function.x.array.reshape(-1, function.x.block_size)


def _by_position(fields: dict[str, Floats]) -> dict[str, Floats]:
    """Order by coordinates, since DOLFINx numbers a refined mesh differently on other ranks."""
    nodes = np.lexsort(fields["points"].T)
    corners = np.sort(np.argsort(nodes)[fields["cells"]], axis=1)
    cells = np.lexsort(corners.T[::-1])
    on_nodes = {
        name: fields[name][..., nodes] for name in ("sample_masses", "density", "potentials")
    }
    reordered = {
        "points": fields["points"][nodes],
        "cells": corners[cells],
        "flows": fields["flows"][:, cells],
    }
    return fields | on_nodes | reordered
