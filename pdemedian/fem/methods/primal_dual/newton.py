"""The primal–dual Newton method, for every p in [2, ∞] and ε ≥ 0. It follows t → 0 in

    ∫σ_i·∇φ_k + m_k ν_k = b_i[k]        log a = log(λ_i μ) / (p − 1)        r = εν − Σλu
    s∘z = (t, 0)                        ν r = ω t

where s = (a, −∇u_i) and z = (μ, σ_i) lie in the Lorentz cone, for each cell and sample.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdemedian.fem.discretisation import rows
from pdemedian.fem.linalg.laplace import Laplace
from pdemedian.fem.linalg.linear_solvers import Breakdown, Options
from pdemedian.fem.linalg.system import NewtonMatrix
from pdemedian.fem.methods.method import AfterStep, Method, State
from pdemedian.fem.methods.primal_dual import cones
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.support.arrays import Floats

NODE_WEIGHT = 0.03  # ω. With 1, ν gathers too late on the path, and the steps double
_TO_BOUNDARY = 0.9
_CORRECTORS = 3
_CORRECTOR_REACH = 0.2
_CENTRAL_BAND = (0.1, 10.0)
_FORCING = 0.03  # Krylov tolerances are this times the square root of the gap
_LOOSEST = 1e-2  # Krylov tolerance, and enough for the predictor, which only sets t
_PROXIMAL = 1e-15
_PATIENCE = 12  # steps with no better gap, after which rounding is taken to have won


@dataclass(frozen=True, eq=False)
class Variables:
    """A point, or a direction. The dual variables are u, s and r; the primal ones z and ν."""

    u: Floats
    s: Floats
    r: Floats
    z: Floats
    density: Floats


class PrimalDual(Method):
    name = "primal-dual"
    default_step_limit = 200

    def __init__(
        self, problem: Problem, laplace: Laplace, linear_solver: str, options: Options
    ) -> None:
        super().__init__(problem, laplace)
        self._matrix = NewtonMatrix(problem, linear_solver, options)

    def begin(self, stage: Stage, point: Variables, gap: float) -> None:
        """Start from a point near the central path."""
        self._stage, self._point, self._gap = stage, point, gap

    def restore(self, stage: Stage, state: State) -> None:
        near, cells = state.iterate, state.cell_fields
        self._stage, self._gap = stage, state.numbers["gap"]
        z = packed(cells["mu"], near.flows)
        self._point = Variables(
            near.potentials, rows(cells["s"]), state.node_fields["r"], z, near.density
        )

    def state(self) -> State:
        point, problem = self._point, self.problem
        s, z = _by_cell(problem, point.s), _by_cell(problem, point.z)
        iterate = Iterate(point.u, point.density, np.ascontiguousarray(z[:, :, 1:]))
        cell_fields = {"s": s, "mu": z[:, :, 0]}
        return State(iterate, self.name, {"r": point.r}, cell_fields, {"gap": min(self._gap, 1.0)})

    def run(self, tol: float, after_step: AfterStep) -> None:
        best, since_best = math.inf, 0
        while since_best < _PATIENCE:
            self._advance()
            certificate = self.certify(self._stage, self.state().iterate)
            self._gap = certificate.error
            if after_step(certificate):
                return
            best, since_best = (self._gap, 0) if self._gap < 0.99 * best else (best, since_best + 1)
        raise Breakdown("the gap stopped falling")

    def _advance(self) -> None:
        """One step by Mehrotra's predictor and corrector, then Gondzio's centrality correctors."""
        point = self._point
        system = _Linearisation(self.problem, self._stage, point, self._matrix, self._gap)
        direction, steps = system.solve(-point.z, -point.density * point.r)
        now = system.mean_product(direction, (0.0, 0.0))
        predicted = system.mean_product(direction, (min(steps[0], 1.0), min(steps[1], 1.0)))
        t = now * (max(predicted, 0.0) / now) ** 3

        aims = system.corrected_aims(direction, t)
        direction, steps = system.solve(*aims)
        for _ in range(_CORRECTORS):
            if min(steps) > _TO_BOUNDARY:
                break
            hoped = (min(1.0, steps[0] + _CORRECTOR_REACH), min(1.0, steps[1] + _CORRECTOR_REACH))
            aims = system.recentred_aims(aims, direction, hoped, t)
            better, longer = system.solve(*aims)
            if sum(longer) <= 1.01 * sum(steps):
                break
            direction, steps = better, longer

        dual, primal = (_TO_BOUNDARY * step for step in steps)
        self._point = Variables(
            point.u + dual * direction.u,
            point.s + dual * direction.s,
            point.r + dual * direction.r,
            point.z + primal * direction.z,
            point.density + primal * direction.density,
        )

    @property
    def krylov_steps(self) -> int:
        return self._matrix.solver.krylov_steps

    def unused_options(self) -> set[str]:
        return self._matrix.solver.options.unused()

    def close(self) -> None:
        self._matrix.close()


Steps = tuple[float, float]  # for the dual variables, and for the primal ones
Aims = tuple[Floats, Floats]  # the right sides of the linearised products, on cells and at nodes


class _Linearisation:
    """Newton's equations at one point, with everything but Δu eliminated."""

    def __init__(
        self, problem: Problem, stage: Stage, point: Variables, matrix: NewtonMatrix, gap: float
    ) -> None:
        self._problem, self._stage, self._point, self._matrix = problem, stage, point, matrix
        self._rtol, self._predicted = min(_FORCING * math.sqrt(gap), _LOOSEST), False
        space, count = problem.space, len(point.s)
        self._scratch = np.empty(count)
        self._scaling = (np.empty_like(point.s), np.empty(count))
        cones.scale(point.s, point.z, *self._scaling)
        if space.max(not np.all(self._scaling[1] > 0) or not np.isfinite(self._scaling[0]).all()):
            raise Breakdown("rounding errors reached the size of the gap")

        a, mu = point.s[:, 0], point.z[:, 0]
        if math.isinf(stage.p):
            self._power_law = (np.zeros(count), 1 - a)
        else:
            wanted = np.log(np.tile(problem.weights, len(space.cells)) * mu) / (stage.p - 1)
            self._power_law = (a / ((stage.p - 1) * mu), a * (wanted - np.log(a)))
        tensors = np.empty((count, space.ambient_dimension**2))
        cones.tensors(*self._scaling, self._power_law[0], tensors)

        # Without a limit on the coupling ν/r, rounding would wipe the stiffness out of H.
        size = problem.weights @ space.integrate_cells(mu.reshape(-1, problem.count))
        self._eps = stage.eps + _PROXIMAL * space.measure ** (1 + 2 / space.dimension) / size
        self._damping = point.r + self._eps * point.density
        self._slack_defect = stage.eps * point.density - point.u @ problem.weights - point.r
        self._defect = problem.defect(point.density, _by_cell(problem, point.z)[:, :, 1:])
        self._slope_defect = rows(space.gradient(point.u)) + point.s[:, 1:]
        matrix.assemble(_by_cell(problem, tensors), space.masses * point.density / self._damping)

    def solve(self, cone_aim: Floats, node_aim: Floats) -> tuple[Variables, Steps]:
        """The direction for these aims, and the longest steps along it that stay in the cones."""
        problem, point = self._problem, self._point
        space, weights = problem.space, problem.weights
        ds, dz = np.empty_like(point.s), np.empty_like(point.z)
        cones.directions(*self._scaling, *self._power_law, cone_aim, self._slope_defect, ds, dz)
        offset = (node_aim - point.density * self._slack_defect) / self._damping
        right_side = self._defect - space.weak_divergence(_by_cell(problem, dz)[:, :, 1:])
        right_side -= (space.masses * offset)[:, None]

        du = self._matrix.solve(
            right_side * weights,
            self._rtol if self._predicted else _LOOSEST,
            from_last=self._predicted,
        )
        self._predicted = True
        gradients = rows(space.gradient(du))
        gradients += self._slope_defect
        cones.directions(*self._scaling, *self._power_law, cone_aim, gradients, ds, dz)
        mean = du @ weights
        density = offset + point.density / self._damping * mean
        dr = self._eps * density - mean + self._slack_defect

        dual = self._longest_step(point.s, ds, point.r, dr)
        primal = self._longest_step(point.z, dz, point.density, density)
        if not self._stage.is_limit:  # the two sides share an equation, which unequal steps spoil
            dual = primal = min(dual, primal)
        return Variables(du, ds, dr, dz, density), (dual, primal)

    def mean_product(self, direction: Variables, steps: Steps) -> float:
        """The t of the central point with the same complementarity as after these steps."""
        space, point = self._problem.space, self._point
        cones.products(point.s, point.z, direction.s, direction.z, steps, self._scratch)
        on_cells = space.integrate_cells(self._scratch.reshape(-1, self._problem.count))
        on_nodes = space.integrate_nodes(self._node_products(direction, steps))
        return (self._problem.weights @ on_cells + on_nodes) / ((1 + NODE_WEIGHT) * space.measure)

    def corrected_aims(self, predictor: Variables, t: float) -> Aims:
        point, aim = self._point, np.empty_like(self._point.z)
        cones.corrected_aim(point.s, point.z, *self._scaling, predictor.s, predictor.z, t, aim)
        return aim, NODE_WEIGHT * t - point.density * point.r - predictor.density * predictor.r

    def recentred_aims(self, aims: Aims, direction: Variables, steps: Steps, t: float) -> Aims:
        point, aim = self._point, aims[0].copy()
        low, high = band = (_CENTRAL_BAND[0] * t, _CENTRAL_BAND[1] * t)
        cones.recentre_aim(
            point.s, point.z, *self._scaling, direction.s, direction.z, steps, band, aim
        )
        products = self._node_products(direction, steps) / NODE_WEIGHT
        return aim, aims[1] + NODE_WEIGHT * np.maximum(products.clip(low, high) - products, -high)

    def _node_products(self, direction: Variables, steps: Steps) -> Floats:
        r = self._point.r + steps[0] * direction.r
        return r * (self._point.density + steps[1] * direction.density)

    def _longest_step(self, x: Floats, dx: Floats, y: Floats, dy: Floats) -> float:
        cones.pressures(x, dx, self._scratch)
        pressure = np.maximum(self._scratch.max(initial=0.0), (-dy / y).max(initial=0.0))
        pressure = self._problem.space.max(math.inf if math.isnan(pressure) else pressure)
        if math.isinf(pressure):
            raise Breakdown("the Newton direction is not finite")
        return 1 / max(pressure, _TO_BOUNDARY)


def packed(head: Floats, tail: Floats) -> Floats:
    return rows(np.concatenate([head[:, :, None], tail], axis=2))


def _by_cell(problem: Problem, packed: Floats) -> Floats:
    return packed.reshape(-1, problem.count, packed.shape[1])
