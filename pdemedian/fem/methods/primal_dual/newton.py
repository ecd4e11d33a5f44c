"""Newton's equations of the primal–dual method at one point, with all but Δu eliminated."""

import math
from dataclasses import dataclass

import numpy as np

from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.gradient import rows
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.linalg.system import System
from pdemedian.fem.methods.primal_dual import cones, tuning
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_PROXIMAL = 1e-15


@dataclass(frozen=True, eq=False)
class Variables:
    """A point, or a direction. The dual variables are u, s and r; the primal ones z and ν."""

    u: Floats
    s: Floats
    r: Floats
    z: Floats
    density: Floats


Steps = tuple[float, float]  # for the dual variables, and for the primal ones
Aims = tuple[Floats, Floats]  # the right sides of the linearised products, on cones and at sites


class Linearisation:
    def __init__(
        self, problem: Problem, stage: Stage, point: Variables, system: System, gap: float
    ) -> None:
        self._problem, self._stage, self._point, self._system = problem, stage, point, system
        self._rtol, self._predicted = tuning.FORCING * math.sqrt(min(gap, 1.0)), False
        element, count = problem.element, len(point.s)
        zero, scaling, eta = element.gradient.zero, np.empty_like(point.s), np.empty(count)
        self._at, self._scratch = (point.s, point.z, scaling, eta, zero), np.empty(count)
        cones.scale(self._at)
        if element.ranks.max(not np.all(eta > 0) or not np.isfinite(scaling).all()):
            raise Breakdown("rounding errors reached the size of the gap")

        a, mu = by_cone(problem, point.s)[:, :, 0], by_cone(problem, point.z)[:, :, 0]
        self._law = np.reshape(stage.law.linearised(a, mu, problem.weights), (2, count))
        tensors = np.empty((count, len(zero) ** 2))
        cones.tensors(self._at, self._law[0], tensors)

        # Without a limit on the coupling ν/r, rounding would wipe the stiffness out of H.
        size = problem.weights @ element.gradient.integrate(mu)
        self._eps = stage.eps + _PROXIMAL * element.measure ** (1 + 2 / element.dimension) / size
        self._damping = point.r + self._eps * point.density
        self._slack_defect = stage.eps * point.density - problem.mean(point.u) - point.r
        self._defect = problem.defect(point.density, by_cone(problem, point.z)[:, :, 1:])
        self._slope_defect = rows(element.gradient(point.u)) + point.s[:, 1:]
        system.assemble(tensors, element.masses * point.density / self._damping)

    def solve(self, cone_aim: Floats, site_aim: Floats) -> tuple[Variables, Steps]:
        """The direction for these aims, and the longest steps along it that stay in the cones."""
        problem, point = self._problem, self._point
        element, equations = problem.element, (self._at, self._law, cone_aim)
        ds, dz = np.empty_like(point.s), np.empty_like(point.z)
        cones.directions(*equations, self._slope_defect, ds, dz)
        offset = (site_aim - point.density * self._slack_defect) / self._damping
        right_side = self._defect - element.gradient.adjoint(by_cone(problem, dz)[:, :, 1:])
        taken = element.from_sites(element.masses * offset)
        right_side[: len(taken)] -= taken[:, None]

        rtol = self._rtol if self._predicted else tuning.FORCING
        du = self._system.solve(right_side * problem.weights, rtol, from_last=self._predicted)
        self._predicted = True
        gradients = rows(element.gradient(du))
        gradients += self._slope_defect
        cones.directions(*equations, gradients, ds, dz)
        mean = problem.mean(du)
        density = offset + point.density / self._damping * mean
        dr = self._eps * density - mean + self._slack_defect

        dual = self._longest_step(point.s, ds, point.r, dr)
        primal = self._longest_step(point.z, dz, point.density, density)
        if not self._stage.is_limit:  # the two sides share an equation, which unequal steps spoil
            dual = primal = min(dual, primal)
        return Variables(du, ds, dr, dz, density), (dual, primal)

    def mean_product(self, direction: Variables, steps: Steps) -> float:
        """The t of the central point with the same complementarity as after these steps."""
        element, point = self._problem.element, self._point
        s, z = point.s + steps[0] * direction.s, point.z + steps[1] * direction.z
        products = np.einsum("ij,ij->i", s, z).reshape(-1, self._problem.count)
        on_cones = element.gradient.integrate(products)
        on_sites = element.sites.sum(self._site_products(direction, steps), element.masses)
        return (self._problem.weights @ on_cones + on_sites) / (
            (1 + tuning.SITE_WEIGHT) * element.measure
        )

    def corrected_aims(self, predictor: Variables, t: float) -> Aims:
        point, aim = self._point, -self._point.z
        cones.correct_aim(self._at, (predictor.s, predictor.z, (1.0, 1.0)), t, aim)
        products = point.density * point.r + predictor.density * predictor.r
        return aim, tuning.SITE_WEIGHT * t - products

    def recentred_aims(self, aims: Aims, direction: Variables, steps: Steps, t: float) -> Aims:
        aim, low, high = aims[0].copy(), t / tuning.CENTRAL_BAND, t * tuning.CENTRAL_BAND
        cones.recentre_aim(self._at, (direction.s, direction.z, steps), low, high, aim)
        products = self._site_products(direction, steps) / tuning.SITE_WEIGHT
        changes = np.maximum(products.clip(low, high) - products, -high)
        return aim, aims[1] + tuning.SITE_WEIGHT * changes

    def _site_products(self, direction: Variables, steps: Steps) -> Floats:
        r = self._point.r + steps[0] * direction.r
        return r * (self._point.density + steps[1] * direction.density)

    def _longest_step(self, x: Floats, dx: Floats, y: Floats, dy: Floats) -> float:
        cones.pressures(self._at[4], x, dx, self._scratch)
        pressure = np.maximum(self._scratch.max(initial=0.0), (-dy / y).max(initial=0.0))
        pressure = self._problem.element.ranks.max(math.inf if math.isnan(pressure) else pressure)
        if math.isinf(pressure):
            raise Breakdown("the Newton direction is not finite")
        return 1 / max(pressure, tuning.TO_BOUNDARY)


def packed(head: Floats, tail: Floats) -> Floats:
    return rows(np.concatenate([head[:, :, None], tail], axis=2))


def by_cone(problem: Problem, packed: Floats) -> Floats:
    return packed.reshape(-1, problem.count, packed.shape[1])
