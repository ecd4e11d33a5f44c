"""What a step costs, in seconds on one core, and how large a factor is."""

import math
from dataclasses import dataclass

from pdemedian.fem.methods import tuning


@dataclass(frozen=True)
class Size:
    unknowns: int  # of one potential
    dimension: int
    samples: int
    aim: str | None = None  # the side of an `Aim`, if the start is nearly right
    crowding: float = 1.0  # unknowns for each point of the mesh

    @property
    def favours_multigrid(self) -> bool:
        return self.factor_entries(1) > tuning.LARGEST_FACTOR["warm" if self.aim else "cold"]

    def factor_entries(self, block: int) -> float:
        """Of a nested-dissection Cholesky factor on a compact domain; thin ones need fewer."""
        n = self.unknowns
        return block**2 * n * {1: 2, 2: 2.7 * math.log2(n), 3: 9 * n ** (1 / 3)}[self.dimension]

    def splitting_step(self) -> float:
        return tuning.STEP_SECONDS * self.unknowns * self.samples * self.dimension

    def splitting_run(self, linear_solver: str, tol: float, round_steps: int) -> float:
        warm_steps = round_steps * math.sqrt(max(1.0, tuning.POLISHED / tol))
        steps = warm_steps if self.aim else tuning.COLD_STEPS / tol
        is_suited = self.favours_multigrid == (linear_solver == "multigrid")
        return steps * self.splitting_step() * (1 if is_suited else tuning.SLOWDOWN)

    @property
    def newton_entries(self) -> float:
        return self.factor_entries(self.samples) + 2 * self.factor_entries(1)

    def newton_step(self, linear_solver: str, gap: float) -> float:
        if linear_solver != "cholesky":
            steps = tuning.KRYLOV_STEPS * self.samples / gap**tuning.KRYLOV_POWER
            return steps * self.splitting_step()
        separator = self.samples * self.unknowns ** (1 - 1 / self.dimension)
        per_entry = tuning.ENTRY_SECONDS + tuning.UPDATE_SECONDS * separator
        return per_entry * self.factor_entries(self.samples)
