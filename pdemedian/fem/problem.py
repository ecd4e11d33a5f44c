"""The discrete problem, a stage of continuation, and an approximate solution."""

import math
from dataclasses import dataclass

from pdemedian.fem.discretisation import Discretisation
from pdemedian.support.arrays import Floats


@dataclass(frozen=True)
class Stage:
    p: float
    eps: float

    @property
    def q(self) -> float:
        return 1 / (1 - 1 / self.p)

    @property
    def is_limit(self) -> bool:
        return math.isinf(self.p) and self.eps == 0

    def __str__(self) -> str:
        return f"p = {self.p:g}, eps = {self.eps:g}"


@dataclass(frozen=True, eq=False)
class Iterate:
    """Fields on the scaled domain, with their ghosts up to date."""

    potentials: Floats  # u: (nodes, N)
    density: Floats  # ν: (nodes,)
    flows: Floats  # σ: (cells, N, d)

    def copy(self) -> "Iterate":
        return Iterate(self.potentials.copy(), self.density.copy(), self.flows.copy())


@dataclass(frozen=True, eq=False)
class Problem:
    space: Discretisation
    loads: Floats  # b: (nodes, N)
    weights: Floats  # λ: positive, summing to 1

    @property
    def count(self) -> int:
        return len(self.weights)

    def defect(self, density: Floats, flows: Floats) -> Floats:
        """What is missing from the constraint ∫σ_i·∇φ_k + m_k ν_k = b_i[k]. Collective."""
        median_masses = self.space.masses * density
        return self.loads - median_masses[:, None] - self.space.weak_divergence(flows)
