"""A mesh, samples and weights as the driver takes them."""

from dataclasses import dataclass

import numpy as np

from pdemedian.fem.elements.element import Element
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.loads.assembly import Loads
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Inputs:
    geometry: Geometry
    loads: Loads
    weights: Floats

    def problem(self, element: Element) -> Problem:
        """Without the samples of zero weight, which do not move the median."""
        active = self.weights > 0
        loads = np.ascontiguousarray(self.loads.nodal[:, active])
        return Problem(element, loads, self.weights[active])

    def fingerprint(self) -> list[float]:
        """Numbers that tell problems apart, the same to rounding on any ranks. Collective."""
        geometry, nodes = self.geometry, self.geometry.nodes
        waves = [nodes.sum(self.loads.nodal, np.cos(k * self.phases())) for k in (0.01, 1)]
        sizes = [nodes.total, geometry.cells.total, np.log(geometry.length_scale), geometry.measure]
        return np.concatenate([sizes, self.weights, *waves]).tolist()

    def phases(self) -> Floats:
        """A number at each node, which changes fast with its position."""
        position = (self.geometry.points - self.geometry.lower) / self.geometry.extent
        return position @ [977.0, 653.0, 419.0][: position.shape[1]]
