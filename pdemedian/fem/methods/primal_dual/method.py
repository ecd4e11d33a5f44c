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
from pdemedian.fem.methods.costs import Size
from pdemedian.fem.methods.method import Attempt, Choice, Method, State
from pdemedian.fem.methods.primal_dual import tuning
from pdemedian.fem.methods.primal_dual.centring import central_point
from pdemedian.fem.methods.primal_dual.newton import Linearisation, Variables, by_cone, packed
from pdemedian.fem.methods.splitting import tuning as splitting_tuning
from pdemedian.fem.methods.splitting.method import Splitting
from pdemedian.fem.problem import Problem

_PATIENCE = 12  # steps with no better gap, after which rounding is taken to have won
_SMALLEST_GAP = 1e-9  # a central point for a smaller one is lost in rounding


class PrimalDual(Method):
    name = "primal-dual"
    step_limit = 200

    def __init__(self, problem: Problem, choice: Choice) -> None:
        self.problem, self.choice = problem, choice
        setting = (BLOCK_OPTIONS[choice.linear_solver], choice.options)
        element = problem.element
        self._system = element.system(element.gradient, problem.weights, problem.pins(), setting)
        self._splitting = Splitting(problem, replace(choice, options={}))
        self.laplace = self._splitting.laplace
        if choice.laplace_solver != choice.linear_solver:
            # One cycle is best for the start, but certificates need full solves.
            super().__init__(problem, replace(choice, laplace_solver=choice.linear_solver))

    @staticmethod
    def cost(size: Size, linear_solver: str, tol: float) -> tuple[float, float]:
        start = tuning.MOST_STEPS * size.splitting_step()
        halvings = max(1.0, math.log2(splitting_tuning.NEAR / tol))  # of the gap, one by each step
        return start + halvings * size.newton_step(linear_solver, tol), size.newton_entries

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
        splitting, element, near = self._splitting, self.problem.element, splitting_tuning.NEAR
        splitting.begin(attempt, start)
        if attempt.best.error > near:
            for count, certificate in enumerate(splitting.steps(near, self.certify), 1):
                stop = attempt.record(splitting, certificate, starting=True)
                if stop or count >= tuning.MOST_STEPS or attempt.best.error <= near:
                    break

        def interrupted() -> bool:
            return attempt.record(splitting, None, starting=True) and attempt.interrupted

        if not attempt.interrupted:
            size = self.choice.size
            as_dear = size.newton_step(self.choice.linear_solver, near) / size.splitting_step()
            steps = max(as_dear / size.crowding, splitting_tuning.FEWEST_STEPS)
            steps = round(min(steps, tuning.MOST_STEPS))
            # k steps come close to the central point whose gap is 1/k, if that is within reach.
            error, least = attempt.best.error, tuning.ROUGH_GAP if start.is_rough else _SMALLEST_GAP
            self._gap = max(min(1 / steps, error), error / tuning.CENTRAL_BAND, least)
            t = self._gap * max(attempt.best.energy, element.smallest_scale) / element.measure
            self._point = central_point(splitting.stepper, t, steps, interrupted)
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
        for _ in range(tuning.CORRECTORS):
            if min(steps) > tuning.TO_BOUNDARY:
                break
            hoped = np.minimum(np.add(steps, tuning.CORRECTOR_REACH), 1.0)
            aims = system.recentred_aims(aims, direction, (hoped[0], hoped[1]), t)
            better, longer = system.solve(*aims)
            if sum(longer) <= sum(steps):
                break
            direction, steps = better, longer

        dual, primal = (tuning.TO_BOUNDARY * step for step in steps)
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
