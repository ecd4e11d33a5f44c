"""What a step costs, in seconds on one core, fitted to the benchmarks. Only ratios matter."""

import math
from dataclasses import dataclass

_PER_FLOP = 1e-10
_PER_FACTOR_ENTRY = 4.5e-8  # the rest of a factorisation, and five solves with it
_SPLITTING_STEP_PER_UNKNOWN = {1: 1e-7, 2: 1.5e-7, 3: 3.5e-7}
_KRYLOV_STEP_PER_UNKNOWN = {1: 1e-5, 2: 3e-5, 3: 3e-5}  # a Newton step, at N = 3 and gap 1e-3
# Entries of a Laplacian's factor, past which one cycle is cheaper than a solve with it.
# A warm start brings the levels for a geometric one.
_LARGEST_FACTOR = {"cold": 5e5, "warm": 5e4}
_POLISHED = 1e-5  # the gap below which polishing slows down


@dataclass(frozen=True)
class Size:
    unknowns: int  # of one potential
    dimension: int
    samples: int
    aim: str | None = None  # the side of an `Aim`, if the start is nearly right
    crowding: float = 1.0  # unknowns for each point of the mesh

    @property
    def favours_multigrid(self) -> bool:
        return self.factor_entries(1) > _LARGEST_FACTOR["warm" if self.aim else "cold"]

    def factor_entries(self, block: int) -> float:
        """Of a nested-dissection Cholesky factor on a compact domain; thin ones need fewer."""
        n = self.unknowns
        return block**2 * n * {1: 2, 2: 2.7 * math.log2(n), 3: 9 * n ** (1 / 3)}[self.dimension]

    def splitting_step(self) -> float:
        return self.unknowns * self.samples * _SPLITTING_STEP_PER_UNKNOWN[self.dimension]

    def splitting_run(self, linear_solver: str, tol: float, round_steps: int | None) -> float:
        steps = 80 * (1e-2 / tol) ** 0.8
        if round_steps is not None:
            steps = round_steps * max(1.0, _POLISHED / tol) ** 0.5
        slowdown = 1 if self.favours_multigrid == (linear_solver == "multigrid") else 2
        return slowdown * self.splitting_step() * steps

    def newton_start(self, linear_solver: str) -> float:
        step = self.splitting_step()
        return min(100 * step + 4 * self.newton_step(linear_solver), 800 * step)

    def newton_step(self, linear_solver: str, tol: float = 1e-3) -> float:
        n, block = self.unknowns, self.samples
        if linear_solver == "cholesky":
            flops = block**3 * {1: 3 * n, 2: 19 * n**1.5, 3: 5.5 * n**2}[self.dimension]
            return _PER_FLOP * flops + _PER_FACTOR_ENTRY * self.factor_entries(block)
        per_unknown = _KRYLOV_STEP_PER_UNKNOWN[self.dimension] * max(1, block / 3)
        return n * block * per_unknown * (1e-3 / tol) ** 0.25

    def newton_run(self, linear_solver: str, tol: float) -> float:
        return max(1.0, 3 * math.log10(2e-2 / tol)) * self.newton_step(linear_solver, tol)
