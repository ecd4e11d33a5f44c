"""Solves with the fixed P1 Laplacian A under the no-flux condition, or with A + c m."""

import copy

import numpy as np
from petsc4py import PETSc

from pdemedian.fem.discretisation import Discretisation
from pdemedian.fem.linalg.linear_solvers import CHOLESKY, MULTIGRID, LinearSolver, Options
from pdemedian.fem.linalg.matrices import Stiffness, allocate, heaviest_node
from pdemedian.support.arrays import Floats


class Laplace:
    """With no shift, a right side must sum to zero, and a solution is fixed up to a constant."""

    def __init__(self, space: Discretisation, linear_solver: str, options: Options) -> None:
        self._space = space
        self._options = (CHOLESKY if linear_solver == "cholesky" else MULTIGRID, options)
        stiffness = Stiffness(space, with_tensor=False)
        values = stiffness.assemble()
        self._diagonal = values[stiffness.diagonal]
        # Raising one diagonal entry removes the kernel, and pins that node at zero.
        values[stiffness.diagonal[heaviest_node(space, space.masses)]] *= 2
        matrix = allocate(space, stiffness.rows, stiffness.columns, 1)
        matrix.setValuesCOO(values)
        self.solver = LinearSolver(matrix, *self._options)

    def shifted(self, shift: float) -> "Laplace":
        """A solver for A + shift m, which needs no pin."""
        matrix = self.solver.matrix.duplicate(copy=True)
        diagonal = matrix.createVecLeft()
        diagonal.array_w[:] = self._diagonal + shift * self._space.masses[: self._space.owned]
        matrix.setDiagonal(diagonal)
        diagonal.destroy()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        other = copy.copy(self)
        other.solver = LinearSolver(matrix, *self._options)
        return other

    def solve(self, right_sides: Floats, rtol: float) -> Floats:
        """Solve for each column of a node field. Collective."""
        if self.solver.is_direct:
            return self.approximate(right_sides)
        columns = [self.solver.solve(column, rtol) for column in right_sides[: self._space.owned].T]
        return self._space.with_ghosts(np.column_stack(columns))

    def approximate(self, right_sides: Floats) -> Floats:
        """Apply M⁻¹, where M is the matrix or, with multigrid, at least the matrix. Collective."""
        return self._space.with_ghosts(self.solver.precondition(right_sides[: self._space.owned]))

    def close(self) -> None:
        self.solver.close()
