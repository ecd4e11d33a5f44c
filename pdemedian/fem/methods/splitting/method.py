"""Douglas–Rachford on the mesh, at a cost linear in the samples and, with multigrid, the mesh.

In Chambolle and Pock's primal–dual form, with τ the step and κ the weight of ν in the metric:

    z⁺ = prox(z + τ G u),   ν⁺ = prox(ν + τκ E Σλu),
    u⁺ = u + M⁻¹ (b − Gᵀw(2z⁺ − z) − Eᵀm(2ν⁺ − ν)) / τ,   M u_i = GᵀwG u_i + κ EᵀmE Σλu.

It converges for any larger M too, so one multigrid cycle can stand in for each solve.
"""

import math
from collections.abc import Iterator

import numpy as np

from pdemedian.fem.bounds.certificate import Certificate, certify_below
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.gradient import lengths, rows
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.linalg.system import System
from pdemedian.fem.methods.costs import Size
from pdemedian.fem.methods.method import Aim, Attempt, Choice, Method, State
from pdemedian.fem.methods.splitting.kernels import (
    add_changes,
    propose_flattening,
    split_defect,
    update_flows,
)
from pdemedian.fem.methods.splitting.polishing import polish, round_steps
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

RELAXATION = 1.8
_FIRST_STEP = 8.0  # times the size of the flows over that of the gradients
_FIRST_KAPPA = 1000.0
_KAPPA_SLACK = 1.5  # a smaller change is not worth a new factorisation
_FEWEST_STEPS_BETWEEN_CHECKS = 10
_GROWTH = 1.5  # of the step count between adaptations, which become rare so that it converges
_FLATTENING_SWEEPS = 8
_ANCHOR = (
    ("unknowns", "anchor_potentials"),
    ("sites", "anchor_density"),
    ("cones", "anchor_flows"),
)
_POLISHED = 1e-5  # the gap below which polishing slows down
_COUNTS = ("count", "next_adaptation", "next_check")
_NONE = np.empty(0)
_EVEN = _NONE, 1.0


class Splitting(Method):
    name = "splitting"
    step_limit = 20_000

    def __init__(self, problem: Problem, choice: Choice) -> None:
        super().__init__(problem, choice, choice.options)
        self._shifted: System | None = None
        self._unit = problem.element.measure ** (2 / problem.element.dimension)  # of 1/κ
        self.kappa, self._heaviest = 0.0, int(np.argmax(problem.weights))
        self._scales: tuple[Floats, Floats | float] = _EVEN
        self._others = np.delete(np.arange(problem.count), self._heaviest)

    @staticmethod
    def cost(size: Size, linear_solver: str, tol: float) -> tuple[float, float]:
        slowdown = 1 if size.favours_multigrid == (linear_solver == "multigrid") else 2
        steps = 80 * (1e-2 / tol) ** 0.8
        if size.aim is not None:
            steps = round_steps(size.aim, tol) * max(1.0, _POLISHED / tol) ** 0.5
        return slowdown * size.splitting_step() * steps, 2 * size.factor_entries(1)

    def first_certificate(self, stage: Stage, start: Iterate, aim: Aim | None) -> Certificate:
        if aim is None or aim.side == "both":
            return self.certify(stage, start)
        return certify_below(self.problem, stage, start)  # polishing needs no repaired start

    def begin(self, attempt: Attempt, start: State) -> None:
        self._stage = stage = attempt.stage
        self._is_polishing = attempt.aim is not None and self.choice.method == self.name
        if start.method == self.name and not self._is_polishing:
            self.iterate, numbers = start.iterate.copy(), start.numbers
            self._anchor = Iterate(*(start.arrays[at][name] for at, name in _ANCHOR))
        else:
            # Making a good start feasible would scale its potentials far down.
            self._anchor = start.iterate if self._is_polishing else attempt.best.iterate
            self.iterate = self._anchor.copy()
            measure, heaviest = self.problem.element.measure, self.problem.weights.max()
            size = self._norm(lengths(self.iterate.flows)) / math.sqrt(measure)
            size = max(size, stage.eps / measure * 1e-3, 1e-12)
            numbers = {
                "step": _FIRST_STEP * size / stage.law.slope(size * heaviest),
                "kappa": _FIRST_KAPPA / self._unit,
                **dict.fromkeys(_COUNTS, _FEWEST_STEPS_BETWEEN_CHECKS) | {"count": 0},
            }
        self.step = numbers["step"]
        self._count, self._next_adaptation, self._next_check = (int(numbers[k]) for k in _COUNTS)
        if not self._is_polishing:
            self.set_metric(numbers["kappa"])

    def state(self) -> State:
        if self._is_polishing:
            return State(self.iterate)
        anchor = zip(_ANCHOR, vars(self._anchor).values(), strict=True)
        counts = (self._count, self._next_adaptation, self._next_check)
        numbers = {
            "step": self.step,
            "kappa": self.kappa,
            **dict(zip(_COUNTS, counts, strict=True)),
        }
        return State(self.iterate, self.name, {at: {name: x} for (at, name), x in anchor}, numbers)

    def run(self, attempt: Attempt) -> None:
        if self._is_polishing:
            return polish(self, attempt)
        for certificate in self.steps(attempt.tol):
            if attempt.record(self, certificate):
                return

    def steps(self, tol: float) -> Iterator[Certificate | None]:
        """Step for ever, with a certificate whenever the gap may have fallen enough."""
        while True:
            self._count += 1
            checking = self._count >= self._next_check
            adapting = self._count >= self._next_adaptation
            # An unrelaxed step leaves ν ≥ 0, and no flow where none should be.
            self.plain_step(1.0 if checking or adapting else RELAXATION)
            if adapting:
                self._adapt()
            certificate = None
            if checking:
                certificate = self.certify(self._stage, self.flattened())
                if math.isinf(certificate.energy):
                    raise Breakdown("the splitting diverged")
                # The gap falls about as the square of the step count.
                growth = min(math.sqrt(certificate.error / tol), 2.0)
                wait = max(_FEWEST_STEPS_BETWEEN_CHECKS, self._count * max(growth - 1, 0.1))
                self._next_check = self._count + round(wait)
            yield certificate

    def plain_step(self, relaxation: float) -> None:
        now, density_step = self.iterate, self.step * self.kappa * self._scales[1]
        density = now.density + density_step * self.problem.mean(now.potentials)
        np.maximum(density, 0, out=density)
        if self._stage.eps:
            density /= 1 + density_step * self._stage.eps
        self.advance(density, self.step, relaxation)

    def advance(
        self, density: Floats, step: float, relaxation: float, t: float = 0.0, mu: Floats = _NONE
    ) -> None:
        """One step, given ν⁺, which it spends. If t > 0 the flows' map is smoothed, with `mu`."""
        problem, element, now = self.problem, self.problem.element, self.iterate
        law = (problem.weights / self._stage.law.c, self._stage.p)
        setting = (law, float(step), self._scales[0], relaxation, float(t), mu.ravel())
        (outflow, parts), flows, u = self._scratch, rows(now.flows), now.potentials
        update_flows(element.gradient.cones, u, setting, flows, outflow)
        element.unknowns.add_ghosts(outflow)
        density -= now.density
        taken = element.masses * (2 * density + now.density)
        now.density[:] += relaxation * density

        # M is A + κm on the weighted mean of the samples, and A on the deviations from it.
        split_defect(problem.loads, outflow, taken, problem.weights, self._others, parts)
        assert self._shifted is not None
        if len(self._others):
            self.laplace.approximate(parts[:-1].T)
        self._shifted.approximate(parts[-1:].T)
        add_changes(parts, problem.weights, self._others, self._heaviest, relaxation / step, u)

    def _adapt(self) -> None:
        """Move τ and κ towards the values that balance how far each variable has travelled."""
        element, now, before = self.problem.element, self.iterate, self._anchor
        moved = now.potentials - before.potentials
        flow = self._norm(lengths(now.flows - before.flows))
        slope = self._norm(element.gradient.lengths(moved))
        density = math.sqrt(element.sites.sum((now.density - before.density) ** 2, element.masses))
        mean = math.sqrt(element.sites.sum(self.problem.mean(moved) ** 2, element.masses))
        density_step = _towards(self.step * self.kappa, density, mean)
        self.step = _towards(self.step, flow, slope)
        kappa = density_step / self.step
        if not 1 / _KAPPA_SLACK < kappa / self.kappa < _KAPPA_SLACK:
            self.set_metric(max(kappa, 1 / self._unit))
        self._anchor = now.copy()
        self._next_adaptation = self._count + max(
            _FEWEST_STEPS_BETWEEN_CHECKS, round((_GROWTH - 1) * self._count)
        )

    def flattened(self) -> Iterate:
        """The iterate with the few overshoots of its potentials cut, as they decide the bound."""
        problem, element, stage, now = self.problem, self.problem.element, self._stage, self.iterate
        cap = 1.0
        if math.isfinite(stage.p):
            fluxes = lengths(now.flows) * problem.weights
            cap = stage.law.slope(element.ranks.max(fluxes.max(initial=0.0)))
        ceiling = stage.eps * element.ranks.max(now.density.max(initial=0.0))
        u, unknowns = now.potentials.copy(), element.unknowns
        for _ in range(_FLATTENING_SWEEPS):
            changes, votes = np.zeros_like(u), np.zeros_like(u)
            propose_flattening(element.gradient.cones, u, cap, changes, votes)
            u += unknowns.add_ghosts(changes) / unknowns.add_ghosts(votes).clip(min=1e-300)
            u[: len(now.density)] -= (problem.mean(u) - ceiling).clip(min=0)[:, None]
        return Iterate(u, now.density, now.flows.copy())

    def _norm(self, sizes: Floats) -> float:
        return math.sqrt(self.problem.weights @ self.problem.element.gradient.integrate(sizes**2))

    def set_metric(self, kappa: float, scales: tuple[Floats, Floats | float] = _EVEN) -> None:
        """κ, and factors of the step on the cones and at the sites."""
        masses, loads = self.problem.element.masses, self.problem.loads
        if self._shifted is None:
            self._shifted = self.scalar_system({})
            self._scratch = np.zeros_like(loads), np.empty(loads.shape[::-1])
        on_cones = 1.0 if scales is _EVEN else scales[0]
        if scales is not self._scales:
            self.laplace.assemble(None, 0 * masses, on_cones)
        if scales is not self._scales or kappa != self.kappa:
            self._shifted.assemble(None, kappa * scales[1] * masses, on_cones)
        self.kappa, self._scales = kappa, scales

    def certify(self, stage: Stage, iterate: Iterate) -> Certificate:
        if self._scales is not _EVEN:
            self.laplace.assemble(None, 0 * self.problem.element.masses)
            self.kappa, self._scales = 0.0, _EVEN
        return super().certify(stage, iterate)

    def unused_options(self) -> set[str]:
        return set() if self._shifted is None else self._shifted.solver.options.unused()

    def rest(self) -> None:
        """Free what only stepping needs."""
        if self._shifted is not None:
            self._shifted.close()
        self.kappa, self._shifted, self._scratch = 0.0, None, (_NONE, _NONE)

    def close(self) -> None:
        self.rest()
        super().close()


def _towards(value: float, primal_move: float, dual_move: float) -> float:
    """Half way to the ratio of the moves on a logarithmic scale, by a factor of 10 at most."""
    if not (primal_move > 0 and dual_move > 0):
        return value
    return value * min(max(math.sqrt(primal_move / dual_move / value), 0.1), 10.0)
