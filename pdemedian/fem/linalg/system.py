"""The methods' linear systems: H = blockdiag_i(λ_i Gᵀ w K_i G) + λλᵀ ⊗ diag(h)."""

import numpy as np
from petsc4py import PETSc

from pdemedian.fem.linalg.gradient import Cones, Gradient, slope
from pdemedian.fem.linalg.jit import kernel
from pdemedian.fem.linalg.linear_solvers import LinearSolver, Options
from pdemedian.fem.linalg.vectors import dot, read, write
from pdemedian.support.arrays import Floats, Ints


class System:
    """H for the `weights` λ, with the unknowns of the samples interleaved. Collective.

    The pattern, and with it a symbolic factorisation, is built once. `pins` maps a sample to the
    row at which its potential is held at zero, which takes the constants out of the kernel.
    """

    def __init__(
        self,
        gradient: Gradient,
        weights: Floats,
        pins: dict[int, Ints],
        defaults: Options,
        overrides: Options,
    ) -> None:
        self._gradient, self._weights, self._pins = gradient, weights, pins
        self._unknowns = unknowns = gradient.unknowns
        (starts, columns), count = gradient.pattern, len(weights)
        row_of = np.repeat(np.arange(unknowns.size, dtype=np.int32), np.diff(starts))
        self._diagonal = np.flatnonzero(row_of == columns)
        everywhere = unknowns.index_map.local_to_global(np.arange(unknowns.size, dtype=np.int32))
        index = (count * everywhere[:, None] + np.arange(count)).astype(PETSc.IntType)
        entries = index[row_of].ravel(), index[columns].ravel()
        if count > 1:
            own = index[: unknowns.owned]
            coupled = np.repeat(own, count, axis=1), np.tile(own, count)
            entries = np.append(entries[0], coupled[0]), np.append(entries[1], coupled[1])
        self._entries = len(entries[0])

        sizes = (unknowns.owned * count, unknowns.total * count)
        matrix = PETSc.Mat().create(unknowns.ranks.comm)
        matrix.setSizes((sizes, sizes), count)
        matrix.setType(PETSc.Mat.Type.AIJ)
        matrix.setPreallocationCOO(*entries)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.solver = LinearSolver(matrix, defaults, overrides)

    def assemble(self, tensors: Floats | None, coupling: Floats) -> None:
        """Set H from K, of shape (cones, N, m²) or None for the identity, and h."""
        gradient, weights, owned = self._gradient, self._weights, self._unknowns.owned
        values = np.zeros(self._entries)
        split = len(gradient.pattern[1]) * len(weights)
        blocks = values[:split].reshape(-1, len(weights))
        given = np.empty((0, 0)) if tensors is None else tensors.reshape(-1, gradient.width)
        _add_stiffness(gradient.cones, given, weights, *gradient.pattern, blocks)
        for sample, pin in self._pins.items():
            blocks[self._diagonal[pin], sample] *= 2
        products = np.outer(coupling[:owned], np.outer(weights, weights))
        if len(weights) > 1:
            values[split:] = products.ravel()
        else:
            blocks[self._diagonal[:owned]] += products
        self.solver.matrix.setValuesCOO(values)

    def solve(self, right_side: Floats, rtol: float, *, from_last: bool = False) -> Floats:
        """For a right side of shape (unknowns, N); with one weight, for any number of columns."""
        own, solver = right_side[: self._unknowns.owned], self.solver
        if len(self._weights) > 1 or own.shape[1] == 1:
            return self._unknowns.with_ghosts(solver.solve(own, rtol, from_last=from_last))
        if solver.is_direct:
            return self.approximate(right_side)
        return self._unknowns.with_ghosts(np.column_stack([solver.solve(x, rtol) for x in own.T]))

    def approximate(self, columns: Floats) -> Floats:
        """With one weight: apply M⁻¹, where M is H or, with multigrid, at least H."""
        return self._unknowns.with_ghosts(self.solver.precondition(columns[: self._unknowns.owned]))

    def close(self) -> None:
        self.solver.close()


@kernel
def _add_stiffness(
    cones: Cones, tensors: Floats, weights: Floats, starts: Ints, columns: Ints, out: Floats
) -> None:
    stencil, zero, k, count = cones[0], cones[3][0], len(cones[3]) + 1, len(weights)
    slopes, fluxes = np.empty((k, len(zero))), np.empty((count * k, len(zero)))
    for c in range(len(stencil)):
        slopes[0] = 0.0
        for a in range(1, k):
            write(slopes, a, 0, slope(cones, c, a - 1))
            for j in range(len(zero)):
                slopes[0, j] -= slopes[a, j]
        for i in range(count):
            for a in range(k):
                for j in range(len(zero)):
                    flux = slopes[a, j]
                    if tensors.size:
                        row = read(tensors, (c * count + i) * len(zero) + j, 0, zero)
                        flux = dot(row, read(slopes, a, 0, zero))
                    fluxes[i * k + a, j] = weights[i] * cones[2][c] * flux
        for a in range(k):
            for b in range(k):
                at = starts[stencil[c, a]]
                while columns[at] != stencil[c, b]:
                    at += 1
                for i in range(count):
                    out[at, i] += dot(read(fluxes, i * k + a, 0, zero), read(slopes, b, 0, zero))
