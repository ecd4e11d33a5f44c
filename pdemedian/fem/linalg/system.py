"""H = blockdiag_i(λ_i ∫K_i∇φ·∇ψ) + λλᵀ ⊗ diag(h), with the unknowns interleaved by node."""

import numpy as np

from pdemedian.fem.linalg.linear_solvers import CHOLESKY, MULTIGRID, LinearSolver, Options
from pdemedian.fem.linalg.matrices import Stiffness, allocate, heaviest_node
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_BLOCK_MULTIGRID: Options = {
    **MULTIGRID,
    "pc_gamg_reuse_interpolation": False,
    # K is too anisotropic for Chebyshev's eigenvalue estimates, and the cycle turns indefinite.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "ksp_max_it": 3000,
}


def block_solver_options(linear_solver: str) -> Options:
    return CHOLESKY if linear_solver == "cholesky" else _BLOCK_MULTIGRID


class NewtonMatrix:
    """The pattern, and with it a symbolic factorisation, is built once. Collective."""

    def __init__(self, problem: Problem, linear_solver: str, options: Options) -> None:
        space, count = problem.space, problem.count
        self._problem = problem
        self._stiffness = stiffness = Stiffness(space, with_tensor=True)
        # The kernel is the constants with Σλα = 0: pin all potentials but the heaviest sample's.
        pinned = np.delete(np.arange(count), np.argmax(problem.weights)).tolist()
        self._pins = {
            i: stiffness.diagonal[heaviest_node(space, problem.loads[:, i])] for i in pinned
        }

        samples = np.arange(count)[:, None]
        unknowns = count * (stiffness.first_node + np.arange(space.owned)) + samples
        coupled = np.broadcast_to(unknowns, (count, count, space.owned))
        rows = np.append(count * stiffness.rows + samples, coupled)
        columns = np.append(count * stiffness.columns + samples, coupled.transpose(1, 0, 2))
        self._values = np.empty(rows.size)
        defaults = block_solver_options(linear_solver)
        self.solver = LinearSolver(allocate(space, rows, columns, count), defaults, options)

    def assemble(self, tensors: Floats, coupling: Floats) -> None:
        """Set H from K, of shape (cells, N, d²), and from h at the nodes."""
        space, weights = self._problem.space, self._problem.weights
        split = len(weights) * self._stiffness.rows.size
        blocks = self._values[:split].reshape(len(weights), -1)
        for i, weight in enumerate(weights):
            blocks[i] = weight * self._stiffness.assemble(tensors[:, i])
        for i, pin in self._pins.items():
            blocks[i, pin] *= 2
        self._values[split:] = np.outer(np.outer(weights, weights), coupling[: space.owned]).ravel()
        self.solver.matrix.setValuesCOO(self._values)

    def solve(self, right_side: Floats, rtol: float, *, from_last: bool) -> Floats:
        space = self._problem.space
        return space.with_ghosts(
            self.solver.solve(right_side[: space.owned], rtol, from_last=from_last)
        )

    def close(self) -> None:
        self.solver.close()
