"""A mesh, samples and weights as the driver takes them."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import dolfinx
import numpy as np

from pdemedian.fem.bounds.continuous import Bracket, Side, bracket
from pdemedian.fem.bounds.energy import energy_bracket
from pdemedian.fem.elements.element import Element
from pdemedian.fem.energy import Stage
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.refinement import finer
from pdemedian.fem.loads.assembly import Loads
from pdemedian.fem.loads.costs import apply_cost, coarsen_cost
from pdemedian.fem.loads.moments import Moments
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Inputs:
    geometry: Geometry
    loads: Loads
    weights: Floats
    cost: Any = None  # as `apply_cost` takes it on a finer mesh
    notes: tuple[str, ...] = ()
    at_dearest: bool = False  # as `apply_cost` takes it

    def problem(self, element: Element) -> Problem:
        """Without the samples of zero weight, which do not move the median. Collective."""
        active = self.weights > 0
        loads = np.ascontiguousarray(element.loads(self.loads)[:, active])
        return Problem(element, loads, self.weights[active])

    def bracket(self, above: Side, below: Side | None) -> Bracket:
        """Of the dispersion. Collective."""
        return bracket(*self._active(), above, below)

    def energy_bracket(self, stage: Stage, above: Side, below: Side) -> Bracket:
        """Collective."""
        return energy_bracket(*self._active(), stage, above, below)

    def _active(self) -> tuple[list[Moments], Floats, Floats]:
        active = self.weights > 0
        samples = list(compress(self.loads.moments, active))
        return samples, self.loads.nodal[:, active], self.weights[active]

    def on(self, mesh: dolfinx.mesh.Mesh) -> "Inputs":
        """On a mesh that `refine` made from this one. Collective."""
        geometry = finer(self.geometry, mesh)
        if (cost := self.cost) is not None:
            cost = apply_cost(geometry, cost, self.geometry.cost_scale, at_dearest=self.at_dearest)
        return replace(self, geometry=geometry, loads=self.loads.on_finer(geometry), cost=cost)

    def coarser(self) -> "Inputs":
        """On the mesh that this one was refined from. Collective."""
        coarse = self.geometry.from_coarser.coarse
        coarsen_cost(self.geometry)
        return Inputs(coarse, self.loads.on_coarser(self.geometry), self.weights)

    def fingerprint(self) -> list[float]:
        """Numbers that tell problems apart, the same to rounding on any ranks. Collective."""
        geometry, nodes = self.geometry, self.geometry.nodes
        waves = [nodes.sum(self.loads.nodal, np.cos(k * self.phases())) for k in (0.01, 1)]
        sizes = [nodes.total, geometry.cells.total, np.log(geometry.length_scale), geometry.measure]
        if geometry.cost is not None:
            wave = geometry.volumes * np.cos(self.phases()[geometry.corners].mean(axis=1) / 100)
            costs = np.tensordot(wave, geometry.cost / geometry.cost_scale, 1)
            waves += [np.append(geometry.ranks.sum(costs), np.log(geometry.cost_scale))]
        return np.concatenate([sizes, self.weights, *waves]).tolist()

    def phases(self) -> Floats:
        """A number at each node, which changes fast with its position."""
        position = (self.geometry.points - self.geometry.lower) / self.geometry.extent
        return position @ [977.0, 653.0, 419.0][: position.shape[1]]
