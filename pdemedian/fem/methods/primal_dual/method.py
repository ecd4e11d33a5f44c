"""The primal–dual Newton method, for every p in [2, ∞] and ε ≥ 0. It follows t → 0 in

    Gᵀ(w σ_i) + Eᵀ(m ν) = b_i        λ_i μ = W′(a)        r = εν − E Σλu
    s∘z = (t, 0)                     ν r = ω t

where s = (a, −G u_i) and z = (μ, σ_i) lie in the Lorentz cone, for each cone and sample. It uses
the scaling of Nesterov and Todd (1997), and the correctors of Mehrotra (1992) and Gondzio (1996).
"""

import math
from dataclasses import replace

import numpy as np

from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.linalg.gradient import rows
from pdemedian.fem.linalg.linear_solvers import BLOCK_OPTIONS, Breakdown
from pdemedian.fem.linalg.system import System
from pdemedian.fem.methods.costs import Size
from pdemedian.fem.methods.method import Attempt, Choice, Method, State
from pdemedian.fem.methods.primal_dual.centring import central_point
from pdemedian.fem.methods.primal_dual.newton import (
    TO_BOUNDARY,
    Linearisation,
    Variables,
    by_cone,
    packed,
)
from pdemedian.fem.methods.splitting.method import Splitting
from pdemedian.fem.problem import Problem

_CORRECTORS = 3
_CORRECTOR_REACH = 0.2
_PATIENCE = 12  # steps with no better gap, after which rounding is taken to have won

_NEAR = 1.5e-2  # a gap from which Newton's method is faster than splitting
_NEWTON_GAIN = math.log(3)  # of one Newton step, on the logarithm of the gap
_MOST_STEPS = 400  # of splitting, and again of centring
_FEWEST_STEPS = 25
_UNKNOWNS_PER_STEP = 200  # finer meshes need more centring to keep Newton's steps as few
_SMALLEST_GAP = 1e-9
_REACH = 0.8  # k centring steps come close to the central point whose gap is this over k
_FACTORED_STEP_SLOWDOWN = 2  # of a splitting step that solves with MUMPS instead of a cycle


class PrimalDual(Method):
    name = "primal-dual"
    step_limit = 200

    def __init__(self, problem: Problem, choice: Choice) -> None:
        self.problem, self.choice = problem, choice
        setting = (BLOCK_OPTIONS[choice.linear_solver], choice.options)
        self._system = System(problem.element.gradient, problem.weights, problem.pins(), setting)
        self._splitting = Splitting(problem, replace(choice, options={}))
        self.laplace = self.repairer = self._splitting.laplace
        if choice.laplace_solver != choice.linear_solver:
            # One cycle is best for the start, but certificates need full solves.
            super().__init__(problem, replace(choice, laplace_solver=choice.linear_solver))
            self._splitting.repairer = self.laplace

    @staticmethod
    def cost(size: Size, linear_solver: str, tol: float) -> tuple[float, float]:
        step = size.splitting_step()
        start = min(100 * step + 4 * size.newton_step(linear_solver), 800 * step)
        entries = size.factor_entries(size.samples) + 2 * size.factor_entries(1)
        return start + size.newton_run(linear_solver, tol), entries

    def begin(self, attempt: Attempt, start: State) -> None:
        self._stage = attempt.stage
        if start.method != self.name:
            return self._start_by_splitting(attempt, start)
        near, on_cones, self._gap = start.iterate, start.arrays["cones"], start.numbers["gap"]
        s, z = rows(on_cones["s"]), packed(on_cones["mu"], near.flows)
        self._point = Variables(near.potentials, s, start.arrays["sites"]["r"], z, near.density)

    def state(self) -> State:
        point = self._point
        s, z = by_cone(self.problem, point.s), by_cone(self.problem, point.z)
        iterate = Iterate(point.u, point.density, np.ascontiguousarray(z[:, :, 1:]))
        arrays = {"sites": {"r": point.r}, "cones": {"s": s, "mu": z[:, :, 0]}}
        return State(iterate, self.name, arrays, {"gap": min(self._gap, 1.0)})

    def run(self, attempt: Attempt) -> None:
        best, since_best, solver = math.inf, 0, self._system.solver
        while since_best < _PATIENCE:
            before = solver.krylov_steps
            self._advance()
            attempt.work.krylov_steps += solver.krylov_steps - before
            certificate = self.certify(self._stage, self.state().iterate)
            self._gap = certificate.error
            if attempt.record(self, certificate):
                return
            best, since_best = (self._gap, 0) if self._gap < 0.99 * best else (best, since_best + 1)
        raise Breakdown("the gap stopped falling")

    def _start_by_splitting(self, attempt: Attempt, start: State) -> None:
        """Splitting does the early work, which grows most with the mesh, and finds the path."""
        splitting, size = self._splitting, self.choice.size
        newton_cost = size.newton_step(self.choice.linear_solver) / size.splitting_step()
        if splitting.choice.laplace_solver == "cholesky":
            newton_cost /= _FACTORED_STEP_SLOWDOWN
        splitting.begin(attempt, start)
        checked_at, gap = 0, attempt.best.error
        for count, certificate in enumerate(
            splitting.steps(_NEAR / 2) if gap > _NEAR / 2 else (), 1
        ):
            if attempt.record(splitting, certificate, starting=True) or count >= _MOST_STEPS:
                break
            if certificate is not None:
                gain = math.log(gap / certificate.error) * newton_cost / (count - checked_at)
                checked_at, gap = count, certificate.error
                if gap <= _NEAR and gain < _NEWTON_GAIN:
                    break

        def interrupted() -> bool:
            return attempt.record(splitting, None, starting=True) and attempt.interrupted

        if not attempt.interrupted:
            steps = max(size.unknowns / _UNKNOWNS_PER_STEP, 2 * newton_cost) / size.crowding
            steps, error = round(min(max(steps, _FEWEST_STEPS), _MOST_STEPS)), attempt.best.error
            self._gap = max(min(_REACH / steps, error / 2), error / 10, _SMALLEST_GAP)
            element = self.problem.element
            t = self._gap * max(attempt.best.energy, element.smallest_scale) / element.measure
            steps = 5 if attempt.converged else steps
            self._point = central_point(splitting, self._stage, t, steps, interrupted)
        splitting.rest()

    def _advance(self) -> None:
        """One step by Mehrotra's predictor and corrector, then Gondzio's centrality correctors."""
        point = self._point
        system = Linearisation(self.problem, self._stage, point, self._system, self._gap)
        direction, steps = system.solve(-point.z, -point.density * point.r)
        now = system.mean_product(direction, (0.0, 0.0))
        predicted = system.mean_product(direction, (min(steps[0], 1.0), min(steps[1], 1.0)))
        t = now * (max(predicted, 0.0) / now) ** 3

        aims = system.corrected_aims(direction, t)
        direction, steps = system.solve(*aims)
        for _ in range(_CORRECTORS):
            if min(steps) > TO_BOUNDARY:
                break
            hoped = (min(1.0, steps[0] + _CORRECTOR_REACH), min(1.0, steps[1] + _CORRECTOR_REACH))
            aims = system.recentred_aims(aims, direction, hoped, t)
            better, longer = system.solve(*aims)
            if sum(longer) <= 1.01 * sum(steps):
                break
            direction, steps = better, longer

        dual, primal = (TO_BOUNDARY * step for step in steps)
        self._point = Variables(
            point.u + dual * direction.u,
            point.s + dual * direction.s,
            point.r + dual * direction.r,
            point.z + primal * direction.z,
            point.density + primal * direction.density,
        )

    def unused_options(self) -> set[str]:
        return self._system.solver.options.unused()

    def close(self) -> None:
        self._system.close()
        self._splitting.close()
        if self.laplace is not self._splitting.laplace:
            super().close()
