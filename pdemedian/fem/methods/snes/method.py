"""The classical method: PETSc's SNES on the UFL energy, with its own continuation from p = 2."""

import math
from dataclasses import replace

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from pdemedian.fem.bounds.certificate import Certificate, dual_bounds
from pdemedian.fem.bounds.residual import defect_norm
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.energy import Energy, Stage
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.fem.linalg.linear_solvers import BLOCK_OPTIONS, Breakdown, Options, ScopedOptions
from pdemedian.fem.methods.costs import Size
from pdemedian.fem.methods.method import Attempt, Choice, Method, State
from pdemedian.fem.methods.snes import tuning
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_DEFAULTS: Options = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_max_it": 40,
    "snes_max_funcs": 100_000,
    "snes_max_linear_solve_fail": 100_000,
}
_LONGEST_STRIDE = 1.0  # doubling p, or dividing ε by EPS_STRIDE
_SHORTEST_STRIDE = 1 / 64
_IDLE_ROUNDS = 5  # SNES solves that may pass without halving the gap


class Snes(Method):
    name = "snes"
    step_limit = 1000
    takes_energy = True

    def __init__(self, problem: Problem, choice: Choice) -> None:
        self._unknowns, self._ranks = problem.element.unknowns, problem.element.ranks
        self._is_custom = choice.gradient_energy is not None
        self._energy = energy = Energy(problem, choice.gradient_energy)
        self._value, self._gradient, self._hessian, self._flows = (
            compiled(form, self._ranks.comm)
            for form in (energy.value, energy.gradient, energy.hessian, energy.flows)
        )
        self._u = energy.u.x.array.reshape(-1, problem.count)
        self._work = (problem.loads * problem.weights)[: self._unknowns.owned]
        self._pins = np.zeros_like(problem.loads)
        for sample, pin in problem.pins().items():
            self._pins[pin, sample] = 1

        self._matrix = dolfinx.fem.petsc.create_matrix(self._hessian)
        self._solution, self._residual = self._matrix.createVecs()
        self._snes = PETSc.SNES().create(self._ranks.comm)
        self._snes.setObjective(lambda _, x: self._objective(x))
        self._snes.setFunction(lambda _, x, out: self._assemble_gradient(x, out), self._residual)
        self._snes.setJacobian(lambda _, x, *__: self._assemble_hessian(x), self._matrix)
        defaults = {**BLOCK_OPTIONS[choice.linear_solver], **_DEFAULTS}
        self._options = ScopedOptions(defaults, choice.options)
        self._options.configure(self._snes)
        super().__init__(problem, replace(choice, laplace_solver=choice.linear_solver))
        self._before = self._solution.array_r.copy()
        self._solved: Stage | None = None  # the stage that `_potentials` solves

    @staticmethod
    def lacks(element: type[Element], stage: Stage) -> str | None:
        if not element.has_form:
            return f"an element whose energy is written in UFL, not {element.name}"
        return None if _is_smooth(stage) else f"a finite p and eps > 0, not {stage}"

    @staticmethod
    def cost(size: Size, linear_solver: str, tol: float) -> tuple[float, float]:
        return size.newton_step(linear_solver, tol), size.newton_entries  # to compare its solvers

    def certify(self, stage: Stage, iterate: Iterate) -> Certificate:
        if not self._is_custom:
            return super().certify(stage, iterate)
        # Another energy has another dual, so the residual takes the place of the gap.
        iterate = self._recovered(stage, iterate.potentials)
        certificate = super().certify(stage, iterate)
        sizes = defect_norm(self.problem, self.laplace, iterate.density, iterate.flows)
        return replace(
            certificate,
            iterate=replace(certificate.iterate, potentials=iterate.potentials),
            energy=-self._current_objective(),
            energy_lower_bound=math.nan,
            error=sizes / max(certificate.upper_bound, self.problem.element.smallest_scale)
            if math.isfinite(sizes + certificate.upper_bound)
            else math.inf,
        )

    def begin(self, attempt: Attempt, start: State) -> None:
        """Go on from a start that solves another stage, and from p = 2 otherwise."""
        self._stage, numbers = attempt.stage, start.numbers
        self._stride, self._solved = _LONGEST_STRIDE, start.solves
        self._potentials = attempt.best.iterate.potentials
        if start.method == self.name:
            self._stride, self._potentials = numbers["stride"], start.arrays["unknowns"]["waypoint"]
            self._solved = Stage(numbers["p"], numbers["eps"]) if "p" in numbers else None
        elif start.solves is None or not _is_smooth(start.solves):
            self._solved = None
            self._potentials = np.full_like(self._u, tuning.EASY_EPS / self.problem.element.measure)

    def state(self) -> State:
        reached = {} if self._solved is None else {"p": self._solved.p, "eps": self._solved.eps}
        numbers = {"stride": self._stride, **reached}
        return State(self._latest, self.name, {"unknowns": {"waypoint": self._potentials}}, numbers)

    def run(self, attempt: Attempt) -> None:
        best, idle_rounds = math.inf, 0
        while True:
            waypoint = self._next_waypoint()
            gap, stopped = self._newton(waypoint, attempt)
            reached = gap <= tuning.WAYPOINT_TOL
            if reached:
                self._solved, self._potentials = waypoint, self._latest.potentials
                self._stride = min(2 * self._stride, _LONGEST_STRIDE)
            if stopped:
                return
            if self._solved == self._stage:  # near the solution: go on rather than start over
                idle_rounds = 0 if gap < best / 2 else idle_rounds + 1
                best = best if idle_rounds else gap
                if idle_rounds == _IDLE_ROUNDS:
                    raise Breakdown(f"Newton's method stalled at {waypoint}")
            elif not reached:
                self._stride = min(self._stride, _distance(self._solved or waypoint, waypoint)) / 2
                if self._stride < _SHORTEST_STRIDE:
                    raise Breakdown(f"Newton's method failed at {waypoint}, even on short strides")

    def _next_waypoint(self) -> Stage:
        start, end = self._solved, self._stage
        if start is None:
            return Stage(2.0, max(tuning.EASY_EPS, end.eps))
        if _distance(start, end) <= self._stride * (1 + 1e-9):
            return end
        share = self._stride / _distance(start, end)
        return Stage(
            start.p * (end.p / start.p) ** share, start.eps * (end.eps / start.eps) ** share
        )

    def _newton(self, waypoint: Stage, attempt: Attempt) -> tuple[float, bool]:
        """The gap that SNES reached at `waypoint`, and whether `attempt` said to stop."""
        reasons = PETSc.SNES.ConvergedReason
        gap, stopped = math.inf, False
        final = waypoint == self._stage
        tol = attempt.tol if final else tuning.WAYPOINT_TOL

        def test(snes: PETSc.SNES, iteration: int, _: object) -> int:
            nonlocal gap, stopped
            self._latest = self._recovered(waypoint, self._potentials_of(snes.getSolution()))
            certificate = self.certify(waypoint, self._latest)
            self._adapt_floor(snes, iteration, certificate.error)
            if iteration > 0:
                gap = certificate.error
                stopped = attempt.record(self, certificate if final else None)
            return reasons.CONVERGED_ITS if gap <= tol or stopped else reasons.ITERATING

        start = self._potentials
        if self._solved is not None and not self._is_custom:
            start = dual_bounds(self.problem, waypoint, start)[0]  # the best multiple of it
        self._energy.set_stage(waypoint)
        self._solution.array_w[:] = start[: len(self._work)].ravel()
        self._snes.setConvergenceTest(test)
        try:
            self._snes.solve(None, self._solution)
        except PETSc.Error as error:
            raise error.__cause__ or self._options.refusal(error) from None
        if self._snes.ksp.getType() != PETSc.KSP.Type.PREONLY:
            attempt.work.krylov_steps += self._snes.getLinearSolveIterations()
        if self._snes.getIterationNumber() == 0 and not final:  # no step improves on a solution
            gap = self.certify(waypoint, self._latest).error
        return gap, stopped

    def _adapt_floor(self, snes: PETSc.SNES, iteration: int, gap: float) -> None:
        """Levenberg and Marquardt's rule: more damping after a step that had to be shortened."""
        floor, solution = self._energy.floor, snes.getSolution().array_r
        if iteration == 0:
            floor.value = min(gap, 1.0)
        else:
            taken = self._ranks.sum(np.sum((solution - self._before) ** 2))
            shortened = math.sqrt(taken) < 0.99 * snes.getSolutionUpdate().norm()
            lowered = floor.value / tuning.FLOOR_CHANGE
            hurried = np.clip(gap, lowered / tuning.FLOOR_CHANGE, lowered)
            floor.value = floor.value * tuning.FLOOR_CHANGE**2 if shortened else hurried
        self._before = solution.copy()

    def _potentials_of(self, x: PETSc.Vec) -> Floats:
        return self._unknowns.with_ghosts(x.array_r.reshape(-1, self.problem.count))

    def _recovered(self, stage: Stage, potentials: Floats) -> Iterate:
        gradient = self.problem.element.gradient
        self._energy.set_stage(stage)
        self._u[:] = potentials
        totals = dolfinx.fem.assemble_vector(self._flows).array
        totals = totals.reshape(-1, self.problem.count, gradient.width)
        flows = totals[self._energy.flow_dofs] / gradient.weights[:, None, None]
        return Iterate(potentials, self.problem.mean(potentials).clip(min=0) / stage.eps, flows)

    def _objective(self, x: PETSc.Vec) -> float:
        self._u[:] = self._potentials_of(x)
        return self._current_objective()

    def _current_objective(self) -> float:
        work = np.vdot(self._work, self._u[: len(self._work)])
        return self._ranks.sum(dolfinx.fem.assemble_scalar(self._value) - work)

    def _assemble_gradient(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._u[:] = self._potentials_of(x)
        gradient = dolfinx.fem.assemble_vector(self._gradient)
        gradient.scatter_reverse(dolfinx.la.InsertMode.add)
        out.array_w[:] = gradient.array[: self._work.size] - self._work.ravel()

    def _assemble_hessian(self, x: PETSc.Vec) -> None:
        self._u[:] = self._potentials_of(x)
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._hessian)
        self._matrix.assemble()
        diagonal = self._matrix.getDiagonal()
        diagonal.array_w[:] *= 1 + self._pins[: len(self._work)].ravel()
        self._matrix.setDiagonal(diagonal)
        diagonal.destroy()

    def unused_options(self) -> set[str]:
        return self._options.unused()

    def close(self) -> None:
        for item in (self._snes, self._matrix, self._solution, self._residual):
            item.destroy()
        self._options.close()
        super().close()


def _is_smooth(stage: Stage) -> bool:
    return math.isfinite(stage.p) and stage.eps > 0


def _distance(start: Stage, end: Stage) -> float:
    in_p, in_eps = math.log2(end.p / start.p), math.log(end.eps / start.eps, tuning.EPS_STRIDE)
    return max(abs(in_p), abs(in_eps))
