"""PETSc solvers for the SPD systems, with users' options over ours."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

Options = Mapping[str, Any]

_CHOLESKY: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # per cent of workspace over MUMPS's estimate, which is low on ranks
}
_MULTIGRID: Options = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_max_it": 500,
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": False,
}
_BLOCK_MULTIGRID: Options = {
    **_MULTIGRID,
    # K is too anisotropic for Chebyshev's eigenvalue estimates, and the cycle turns indefinite.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "ksp_max_it": 3000,
}
# Jacobi's sweep with the rows' absolute sums converges at any scale under 2, so the cycle is at
# least the matrix. Unlike Gauss–Seidel's, it is the same on any number of ranks.
GEOMETRIC: Options = {
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_ksp_richardson_scale": 1.8,
    "mg_levels_pc_type": "jacobi",
    "mg_levels_pc_jacobi_type": "rowl1",
}
# By linear solver: for Laplacians, and for Newton's systems in all N potentials.
SCALAR_OPTIONS = {"cholesky": _CHOLESKY, "multigrid": _MULTIGRID}
BLOCK_OPTIONS = {"cholesky": _CHOLESKY, "multigrid": _BLOCK_MULTIGRID}

_WORKSPACE_TOO_SMALL = (-8, -9, -14, -15, -17, -20)  # MUMPS's error codes
_LARGEST_COARSE_FACTOR = 6000  # unknowns
_MOST_WORKSPACE = 10_000
_OUR_KINDS = ("ksp_", "pc_", "mg_", "mat_mumps_", "mat_superlu_", "snes_")
_prefixes = (f"pdemedian{number}_" for number in itertools.count())


class Breakdown(ArithmeticError):
    """A method cannot go on, as when PETSc fails to solve a system. Raised on every rank."""


class ScopedOptions:
    """Options under a prefix of their own, in PETSc's database until `close`.

    They have to stay there because PETSc reads some only when it first solves.
    """

    def __init__(self, defaults: Options, overrides: Options) -> None:
        self.prefix = next(_prefixes)
        self._database = PETSc.Options(self.prefix)
        self._overrides = overrides
        self._options = {**defaults, **overrides}
        for name, value in self._options.items():
            self._database[name] = value

    def configure(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        solver.setOptionsPrefix(self.prefix)
        try:
            solver.setFromOptions()
        except PETSc.Error as error:
            self.close()
            raise self.refusal(error) from None

    def refusal(self, error: PETSc.Error) -> Exception:
        """PETSc's error as the user's, if they changed the options."""
        if not self._overrides:
            return error
        reasons = [
            line.split("] ", 1)[-1] for line in str(error).splitlines() if "() at " not in line
        ]
        return InputError(
            f"PETSc cannot work with the options {dict(self._overrides)}: {' '.join(reasons[1:])}"
        )

    def change(self, name: str, value: Any) -> None:
        self._options[name] = self._database[name] = value

    def unused(self) -> set[str]:
        return {name for name in self._overrides if not PETSc.Options().used(self.prefix + name)}

    def close(self) -> None:
        for name in self._options:
            self._database.delValue(name)


def usable_linear_solver(asked: str) -> str:
    """`asked`, narrowed to what this build of PETSc can do."""
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"PETSc is built for {np.dtype(PETSc.ScalarType)}: use a float64 build")
    if PETSc.Sys.hasExternalPackage("mumps"):
        return asked
    if asked == "cholesky":
        raise InputError('this PETSc is built without MUMPS: use linear_solver "multigrid"')
    return "multigrid"


def user_options(given: Options | None) -> dict[str, Any]:
    """The solver options in PETSc's global database (PETSC_OPTIONS), then `given` over them."""
    inherited = PETSc.Options().getAll()
    options = {name: value for name, value in inherited.items() if name.startswith(_OUR_KINDS)}
    return options | {str(name).lstrip("-"): value for name, value in (given or {}).items()}


class LinearSolver:
    """Solves with `matrix`, which it owns, as it stands at each call. Collective."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        defaults: Options,
        overrides: Options,
        prolongations: Sequence[PETSc.Mat] = (),
    ) -> None:
        self.matrix, self._prolongations = matrix, prolongations
        if prolongations:
            is_large = prolongations[0].getSize()[1] > _LARGEST_COARSE_FACTOR
            coarse = {"mg_coarse_pc_type": "gamg"} if is_large else {}
            defaults = {**defaults, **GEOMETRIC, **coarse}
        self.options = ScopedOptions(defaults, overrides)
        self.krylov_steps = 0
        self._solution, self._right_side = matrix.createVecs()
        self._blocks: dict[int, tuple[PETSc.Mat, PETSc.Mat]] = {}
        self._fixed_tolerance = "ksp_rtol" in overrides
        self._ksp = self._new_ksp()
        self.is_direct = self._ksp.getType() == PETSc.KSP.Type.PREONLY

    def solve(self, right_side: Floats, rtol: float, *, from_last: bool = False) -> Floats:
        """Solve for one right side on the owned unknowns. Reaching the step limit is no failure.

        `from_last` starts a Krylov method from the last solution.
        """
        self._set_up()
        if not self._fixed_tolerance:
            self._ksp.setTolerances(rtol=rtol)
        self._ksp.setInitialGuessNonzero(from_last and not self.is_direct)
        self._right_side.array_w[:] = right_side.ravel()
        try:
            self._ksp.solve(self._right_side, self._solution)
        except PETSc.Error as error:
            raise self.options.refusal(error) from None
        if not self.is_direct:
            self.krylov_steps += self._ksp.getIterationNumber()
        reason = self._ksp.getConvergedReason()
        if reason < 0 and reason != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise Breakdown(f"the linear solver failed with {names[reason]}")
        return self._solution.array_r.reshape(right_side.shape).copy()

    def precondition(self, columns: Floats) -> Floats:
        """Apply the factorisation, or one multigrid cycle, to each column, in place."""
        self._set_up()
        if self.is_direct and columns.shape[1] > 1:
            return self._solve_block(columns)
        for column in columns.T:
            self._right_side.array_w[:] = column
            self._ksp.pc.apply(self._right_side, self._solution)
            column[:] = self._solution.array_r
        return columns

    def _new_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOperators(self.matrix)
        if self._prolongations:
            ksp.setOptionsPrefix(self.options.prefix)  # the levels take theirs when they are made
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(len(self._prolongations) + 1)
            for level, prolongation in enumerate(self._prolongations, 1):
                ksp.pc.setMGInterpolation(level, prolongation)
        self.options.configure(ksp)
        return ksp

    def _set_up(self) -> None:
        """Factorise if the matrix has changed, with more workspace for as long as MUMPS asks."""
        try:
            self._ksp.setUp()
            self._ksp.pc.setUp()  # the KSP does this only for its first matrix
        except PETSc.Error as error:
            raise self.options.refusal(error) from None
        pc = self._ksp.pc
        if pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps":
            factor = pc.getFactorMatrix()
            code, workspace = factor.getMumpsInfog(1), factor.getMumpsIcntl(14)
            factor.destroy()
            if code in _WORKSPACE_TOO_SMALL and workspace < _MOST_WORKSPACE:
                self.options.change("mat_mumps_icntl_14", 4 * workspace + 20)
                pc.destroy()
                self._ksp.destroy()
                self._ksp = self._new_ksp()
                self._set_up()
            elif code < 0:
                raise Breakdown(f"the factorisation failed with MUMPS's error {code}")

    def _solve_block(self, columns: Floats) -> Floats:
        count = columns.shape[1]
        if count not in self._blocks:
            sizes = (self.matrix.getSizes()[0], (PETSc.DECIDE, count))
            first = PETSc.Mat().createDense(sizes, comm=self.matrix.comm).setUp()
            first.assemble()
            self._blocks[count] = (first, first.duplicate())
        right_sides, solutions = self._blocks[count]
        right_sides.getDenseArray()[:] = columns
        self._ksp.pc.matApply(right_sides, solutions)
        columns[:] = solutions.getDenseArray(readonly=True)
        return columns

    def close(self) -> None:
        blocks = [matrix for pair in self._blocks.values() for matrix in pair]
        for item in (self._ksp, self._solution, self._right_side, self.matrix, *blocks):
            item.destroy()
        self.options.close()
