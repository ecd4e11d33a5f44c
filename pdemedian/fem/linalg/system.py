"""The methods' linear systems: H = blockdiag_i(λ_i Gᵀ w K_i G) + λλᵀ ⊗ diag(h)."""

from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from pdemedian.fem.linalg.assembly import add_stiffness, eliminate, substitute
from pdemedian.fem.linalg.gradient import Gradient
from pdemedian.fem.linalg.linear_solvers import LinearSolver, Options
from pdemedian.support.arrays import Floats, Ints


class System:
    """H for the `weights` λ, with the unknowns of the samples interleaved. Collective.

    The pattern, and with it a symbolic factorisation, is built once. Private unknowns, on which h
    then acts, are eliminated cone by cone, and PETSc sees only the shared ones.

    Args:
        pins: for a sample, the shared row at which its potential is held at zero. That takes the
            constants out of the kernel.
        prolongations: for geometric multigrid, from the coarsest level up.
    """

    def __init__(
        self,
        gradient: Gradient,
        weights: Floats,
        pins: dict[int, Ints],
        options: tuple[Options, Options],
        prolongations: Sequence[PETSc.Mat] = (),
    ) -> None:
        self._gradient, self._weights, self._pins = gradient, weights, pins
        self._unknowns, count = gradient.unknowns, len(weights)
        unknowns = gradient.unknowns
        self._owned = unknowns.owned - unknowns.private
        self.scales: Floats | None = None
        shared = np.arange(unknowns.size - unknowns.private, dtype=np.int32)
        everywhere = unknowns.index_map.local_to_global(shared)
        index = (count * everywhere[:, None] + np.arange(count)).astype(PETSc.IntType)

        sizes = (self._owned * count, unknowns.index_map.size_global * count)
        matrix = PETSc.Mat().create(unknowns.ranks.comm)
        matrix.setSizes((sizes, sizes), count)
        matrix.setType(PETSc.Mat.Type.AIJ)
        matrix.setPreallocationCOO(*self._entries(index))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.solver = LinearSolver(matrix, *options, prolongations)

    def _entries(self, index: Ints) -> tuple[Ints, Ints]:
        """The rows and columns of `_values`, given those (shared unknowns, N) in the matrix."""
        gradient, count, private = self._gradient, len(self._weights), self._unknowns.private
        starts, columns = gradient.pattern
        row_of = np.repeat(np.arange(len(index), dtype=np.int32), np.diff(starts))
        self._diagonal = np.flatnonzero(row_of == columns)

        def blocks(rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
            return np.repeat(rows, count, axis=1).ravel(), np.tile(columns, count).ravel()

        # Eliminating a cone's own unknowns couples all samples; otherwise only h does.
        self._is_dense = gradient.has_private or count == 1
        if self._is_dense:
            entries = blocks(index[row_of], index[columns])
        else:
            own = blocks(index[: self._owned], index[: self._owned])
            entries = np.append(index[row_of], own[0]), np.append(index[columns], own[1])
        self._count, k = len(entries[0]), gradient.stencil.shape[1]
        self._eliminated = np.empty((private, count, k)), np.empty((private, 3))
        return entries

    def assemble(
        self, tensors: Floats | None, coupling: Floats, scales: Floats | None = None
    ) -> None:
        """Set H from K, of shape (cones, N, m²) or None for the identity, times `scales`, and h."""
        self.scales, scaled = scales, self._gradient.weights * (1.0 if scales is None else scales)
        self.solver.matrix.setValuesCOO(self._values(tensors, coupling, scaled))

    def _values(self, tensors: Floats | None, coupling: Floats, scaled: Floats) -> Floats:
        gradient, weights, count = self._gradient, self._weights, len(self._weights)
        values, width = np.zeros(self._count), count if self._is_dense else 1
        split = len(gradient.pattern[1]) * count * width
        blocks = values[:split].reshape(-1, count, width)
        given = np.empty((0, 0)) if tensors is None else tensors.reshape(-1, gradient.width)
        cones = (*gradient.cones[:2], scaled, gradient.cones[3])
        add_stiffness(cones, given, weights, coupling, gradient.pattern, blocks, self._eliminated)
        for sample, pin in self._pins.items():
            blocks[self._diagonal[pin], sample, sample % width] *= 2
        if not gradient.has_private:
            products = np.multiply.outer(coupling[: self._owned], np.outer(weights, weights))
            if self._is_dense:
                blocks[self._diagonal[: self._owned]] += products
            else:
                values[split:] = products.ravel()
        return values

    def solve(self, right_side: Floats, rtol: float, *, from_last: bool = False) -> Floats:
        """For a right side of shape (unknowns, N); with one weight, for any number of columns."""
        solver, values = self.solver, right_side.copy("C" if len(self._weights) > 1 else "F")
        if len(self._weights) > 1 or right_side.shape[1] == 1:
            return self._through(lambda x: solver.solve(x, rtol, from_last=from_last), values)
        if solver.is_direct:
            return self.approximate(values)
        return self._through(
            lambda columns: np.column_stack([solver.solve(x, rtol) for x in columns.T]), values
        )

    def approximate(self, columns: Floats) -> Floats:
        """With one weight: apply M⁻¹ in place, where M is H or, with multigrid, at least H."""
        return self._through(self.solver.precondition, columns)

    def _through(self, solve: Callable[[Floats], Floats], values: Floats) -> Floats:
        unknowns, gradient = self._unknowns, self._gradient
        setting = gradient.cones, self._weights, self._eliminated
        if gradient.has_private:
            values[unknowns.owned :] = 0
            eliminate(*setting, values)
            unknowns.add_ghosts(values)
        self._on_shared(solve, values)
        if gradient.has_private:
            substitute(*setting, values)
        return values

    def _on_shared(self, solve: Callable[[Floats], Floats], values: Floats) -> Floats:
        shared = values[self._unknowns.private : self._unknowns.owned]
        if (solution := solve(shared)) is not shared:
            shared[:] = solution
        return self._unknowns.update_ghosts(values)

    def close(self) -> None:
        self.solver.close()
