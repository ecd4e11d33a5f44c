"""Douglas–Rachford on the mesh, at a cost linear in the samples and, with multigrid, the nodes.

In its primal–dual form, with τ the step and κ the weight of ν in the metric:

    σ⁺ = prox(σ + τ∇u),   ν⁺ = prox(ν + τκ Σλu),
    u⁺ = u + M⁻¹ (b − ∫(2σ⁺ − σ)·∇φ − m (2ν⁺ − ν)) / τ,   M u_i = A u_i + κ m Σλu.

It converges for any larger M too, so one multigrid cycle can stand in for each solve.
"""

import math

import numpy as np

from pdemedian.fem.bounds.certificate import Certificate
from pdemedian.fem.discretisation import lengths, rows
from pdemedian.fem.linalg.laplace import Laplace
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.methods.method import AfterStep, Method, State
from pdemedian.fem.methods.splitting.kernels import propose_flattening, update_flows
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.support.arrays import Floats

RELAXATION = 1.8
_FIRST_STEP = 8.0  # times the size of the flows over that of the gradients
_FIRST_KAPPA = 1000.0
_KAPPA_SLACK = 1.5  # a smaller change is not worth a new factorisation
_FEWEST_STEPS_BETWEEN_CHECKS = 10
_GROWTH = 1.5  # of the step count between adaptations, which become rare so that it converges
_FLATTENING_SWEEPS = 8


class Splitting(Method):
    name = "splitting"
    default_step_limit = 20_000

    def __init__(self, problem: Problem, laplace: Laplace) -> None:
        super().__init__(problem, laplace)
        self._shifted: Laplace | None = None
        self.kappa = 0.0

    def begin(self, stage: Stage, start: Certificate) -> None:
        space, weights = self.problem.space, self.problem.weights
        self._stage, self._anchor = stage, start.iterate
        self.iterate = start.iterate.copy()
        self._count, self._next_adaptation = 0, _FEWEST_STEPS_BETWEEN_CHECKS
        self._next_check = self._next_adaptation
        size = self._norm(lengths(start.iterate.flows)) / math.sqrt(space.measure)
        size = max(size, stage.eps / space.measure * 1e-3, 1e-12)
        self.step = _FIRST_STEP * size / (size * weights.max()) ** (1 / (stage.p - 1))
        self._set_kappa(_FIRST_KAPPA / space.measure ** (2 / space.dimension))

    def restore(self, stage: Stage, state: State) -> None:
        self._stage, self.iterate = stage, state.iterate.copy()
        self._anchor = Iterate(
            state.node_fields["anchor_potentials"],
            state.node_fields["anchor_density"],
            state.cell_fields["anchor_flows"],
        )
        self.step = state.numbers["step"]
        self._count, self._next_adaptation, self._next_check = (
            int(state.numbers[name]) for name in ("count", "next_adaptation", "next_check")
        )
        self._set_kappa(state.numbers["kappa"])

    def state(self) -> State:
        anchor = self._anchor
        return State(
            self.iterate,
            self.name,
            {"anchor_potentials": anchor.potentials, "anchor_density": anchor.density},
            {"anchor_flows": anchor.flows},
            {
                "step": self.step,
                "kappa": self.kappa,
                "count": self._count,
                "next_adaptation": self._next_adaptation,
                "next_check": self._next_check,
            },
        )

    def run(self, tol: float, after_step: AfterStep) -> None:
        while True:
            self._count += 1
            checking = self._count >= self._next_check
            adapting = self._count >= self._next_adaptation
            # An unrelaxed step leaves ν ≥ 0, and no flow where none should be.
            self._advance(1.0 if checking or adapting else RELAXATION)
            if adapting:
                self._adapt()
            certificate = None
            if checking:
                certificate = self.certify(self._stage, self._flattened())
                if math.isinf(certificate.energy):
                    raise Breakdown("the splitting diverged")
                # The gap falls about as the square of the step count.
                growth = min(math.sqrt(certificate.error / tol), 2.0)
                wait = max(_FEWEST_STEPS_BETWEEN_CHECKS, self._count * max(growth - 1, 0.1))
                self._next_check = self._count + round(wait)
            if after_step(certificate):
                return

    def _advance(self, relaxation: float) -> None:
        space, weights = self.problem.space, self.problem.weights
        stage, step, u = self._stage, self.step, self.iterate.potentials
        outflow, flows = np.zeros_like(u), rows(self.iterate.flows)
        geometry = (space.cells, space.slope_rows, space.volumes)
        update_flows(
            *geometry, u, weights, stage.p, step, relaxation, 0.0, np.empty(0), flows, outflow
        )
        pushed = self.iterate.density + step * self.kappa * (u @ weights)
        density = pushed.clip(min=0) / (1 + step * self.kappa * stage.eps)
        self.finish_step(outflow, density, step, relaxation)

    def finish_step(self, outflow: Floats, density: Floats, step: float, relaxation: float) -> None:
        """Update ν and u, given this rank's part of ∫(2σ⁺ − σ)·∇φ, and ν⁺."""
        space, now = self.problem.space, self.iterate
        defect = self.problem.loads - space.add_ghosts(outflow)
        defect -= (space.masses * (2 * density - now.density))[:, None]
        now.density[:] += relaxation * (density - now.density)
        now.potentials[:] += relaxation / step * self._precondition(defect)

    def _precondition(self, defect: Floats) -> Floats:
        """M is A + κm on the weighted mean of the samples, and A on the deviations from it."""
        assert self._shifted is not None
        weights = self.problem.weights
        mean = defect @ weights
        change = np.zeros_like(defect)
        heaviest = np.argmax(weights)
        others = np.arange(len(weights)) != heaviest
        if others.any():
            change[:, others] = self.laplace.approximate(defect[:, others] - mean[:, None])
            change[:, heaviest] = -(change @ weights) / weights[heaviest]
        return change + self._shifted.approximate(mean[:, None])

    def _adapt(self) -> None:
        """Move τ and κ towards the values that balance how far each variable has travelled."""
        space, now, before = self.problem.space, self.iterate, self._anchor
        moved = now.potentials - before.potentials
        flow, slope = (
            self._norm(lengths(now.flows - before.flows)),
            self._norm(space.gradient_lengths(moved)),
        )
        density = math.sqrt(space.integrate_nodes((now.density - before.density) ** 2))
        mean = math.sqrt(space.integrate_nodes((moved @ self.problem.weights) ** 2))
        density_step = _towards(self.step * self.kappa, density, mean)
        self.step = _towards(self.step, flow, slope)
        kappa = density_step / self.step
        if not 1 / _KAPPA_SLACK < kappa / self.kappa < _KAPPA_SLACK:
            self._set_kappa(max(kappa, 1 / space.measure ** (2 / space.dimension)))
        self._anchor = now.copy()
        self._next_adaptation = self._count + max(
            _FEWEST_STEPS_BETWEEN_CHECKS, round((_GROWTH - 1) * self._count)
        )

    def _flattened(self) -> Iterate:
        """The iterate with the few overshoots of its potentials cut, as they decide the bound."""
        space, weights, stage = self.problem.space, self.problem.weights, self._stage
        now = self.iterate
        cap = 1.0
        if math.isfinite(stage.p):
            cap = space.max((lengths(now.flows) * weights).max(initial=0.0)) ** (1 / (stage.p - 1))
        ceiling = stage.eps * space.max(now.density.max(initial=0.0))
        u = now.potentials.copy()
        for _ in range(_FLATTENING_SWEEPS):
            changes, votes = np.zeros_like(u), np.zeros_like(u)
            propose_flattening(space.cells, space.slope_rows, u, cap, changes, votes)
            u += space.add_ghosts(changes) / space.add_ghosts(votes).clip(min=1e-300)
            u -= (u @ weights - ceiling).clip(min=0)[:, None]
        return Iterate(u, now.density, now.flows.copy())

    def _norm(self, sizes: Floats) -> float:
        return math.sqrt(self.problem.weights @ self.problem.space.integrate_cells(sizes**2))

    def _set_kappa(self, kappa: float) -> None:
        if kappa != self.kappa:
            self.close()
            self.kappa, self._shifted = kappa, self.laplace.shifted(kappa)

    @property
    def krylov_steps(self) -> int:
        return 0

    def unused_options(self) -> set[str]:
        return set() if self._shifted is None else self._shifted.solver.options.unused()

    def close(self) -> None:
        if self._shifted is not None:
            self._shifted.close()
        self.kappa, self._shifted = 0.0, None


def _towards(value: float, primal_move: float, dual_move: float) -> float:
    """Half way to the ratio of the moves on a logarithmic scale, by a factor of 10 at most."""
    if not (primal_move > 0 and dual_move > 0):
        return value
    return value * min(max(math.sqrt(primal_move / dual_move / value), 0.1), 10.0)
