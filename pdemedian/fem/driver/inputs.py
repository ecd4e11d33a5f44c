"""A mesh, samples and weights as the solver takes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from pdemedian.fem.discretisation import Discretisation
from pdemedian.fem.loads.assembly import Loads, assemble_loads
from pdemedian.fem.problem import Problem
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Inputs:
    space: Discretisation
    loads: Loads
    weights: Floats

    def problem(self) -> Problem:
        """Without the samples of zero weight, which do not move the median."""
        active = self.weights > 0
        loads = np.ascontiguousarray(self.loads.values[:, active])
        return Problem(self.space, loads, self.weights[active])

    def fingerprint(self) -> list[float]:
        """Numbers that tell problems apart, the same to rounding on any ranks. Collective."""
        space = self.space
        position = (space.points - space.lower) / (space.upper - space.lower).max()
        phase = position @ [977.0, 653.0, 419.0][: space.ambient_dimension]
        waves = [space.node_sum(self.loads.values * np.cos(k * phase)[:, None]) for k in (0.01, 1)]
        sizes = [space.total_nodes, space.total_cells, np.log(space.length_scale), space.measure]
        return np.concatenate([sizes, self.weights, *waves]).tolist()


def prepare_inputs(
    mesh: dolfinx.mesh.Mesh,
    samples: Sequence[Any],
    weights: ArrayLike | None,
    length_scale: float | None,
) -> Inputs:
    """Collective."""
    if not isinstance(samples, list | tuple):
        raise InputError(f"samples must be a list, not {type(samples).__name__}")
    shares = normalised_weights(weights, len(samples))
    space = Discretisation(mesh, length_scale)
    return Inputs(space, assemble_loads(space, samples), shares)
