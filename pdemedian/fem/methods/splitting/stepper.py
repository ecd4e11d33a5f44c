"""Douglas–Rachford on the mesh, at a cost linear in the samples and, with multigrid, the mesh.

In Chambolle and Pock's primal–dual form, with τ the step and κ the weight of ν in the metric:

    z⁺ = prox(z + τ G u),   ν⁺ = prox(ν + τκ E Σλu),
    u⁺ = u + M⁻¹ (b − Gᵀw(2z⁺ − z) − Eᵀm(2ν⁺ − ν)) / τ,   M u_i = GᵀwG u_i + κ EᵀmE Σλu.

It converges for any larger M too, so one multigrid cycle can stand in for each solve.
"""

import math

import numpy as np

from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.gradient import lengths, rows
from pdemedian.fem.linalg.system import System
from pdemedian.fem.methods.splitting import kernels, tuning
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_NONE = np.empty(0)


class Stepper:
    """Moves `iterate` in place, by `step`. It closes `shifted`. All methods are collective."""

    def __init__(self, problem: Problem, laplace: System, shifted: System) -> None:
        self.problem, self._laplace, self.shifted = problem, laplace, shifted
        self._heaviest = int(np.argmax(problem.weights))
        self._others = np.delete(np.arange(problem.count), self._heaviest)
        self._scratch = np.zeros_like(problem.loads), np.empty(problem.loads.shape[::-1])
        self.stage, self.iterate, self.step = Stage(math.inf, 0), problem.cold_start(), 1.0
        self.kappa: float = 0.0
        self._at_sites: Floats | float = 1.0

    def set_metric(
        self, kappa: float, on_cones: Floats | None = None, at_sites: Floats | float = 1.0
    ) -> None:
        """κ, and any factors of the step."""
        masses = self.problem.element.masses
        if on_cones is not None or self._laplace.scales is not None:
            self._laplace.assemble(None, 0 * masses, on_cones)
        elif kappa == self.kappa and np.array_equal(at_sites, self._at_sites):
            return
        self.shifted.assemble(None, kappa * at_sites * masses, on_cones)
        self.kappa, self._at_sites = kappa, at_sites

    def plain_step(self, relaxation: float) -> None:
        now, density_step = self.iterate, self.step * self.kappa * self._at_sites
        density = now.density + density_step * self.problem.mean(now.potentials)
        np.maximum(density, 0, out=density)
        if self.stage.eps:
            density /= 1 + density_step * self.stage.eps
        self.advance(density, relaxation)

    def advance(
        self, density: Floats, relaxation: float, t: float = 0.0, mu: Floats = _NONE
    ) -> None:
        """One step, given ν⁺, which it spends. If t > 0 the flows' map is smoothed, with `mu`."""
        problem, element, now = self.problem, self.problem.element, self.iterate
        law, scales = (problem.weights / self.stage.law.c, self.stage.p), self._laplace.scales
        setting = law, float(self.step), _NONE if scales is None else scales, relaxation, float(t)
        (outflow, parts), u, others = self._scratch, now.potentials, self._others
        kernels.update_flows(
            element.gradient.cones, u, (*setting, mu.ravel()), rows(now.flows), outflow
        )
        element.unknowns.add_ghosts(outflow)
        density -= now.density
        taken = element.from_sites(element.masses * (2 * density + now.density))
        now.density[:] += relaxation * density

        # M is A + κm on the weighted mean of the samples, and A on the deviations from it.
        kernels.split_defect(problem.loads, outflow, taken, problem.weights, others, parts)
        if len(others):
            self._laplace.approximate(parts[:-1].T)
        self.shifted.approximate(parts[-1:].T)
        kernels.add_changes(
            parts, problem.weights, others, self._heaviest, relaxation / self.step, u
        )

    def flattened(self) -> Iterate:
        """The iterate with the few overshoots of its potentials cut, as they decide the bound."""
        problem, element, stage, now = self.problem, self.problem.element, self.stage, self.iterate
        cap = 1.0
        if math.isfinite(stage.p):
            fluxes = lengths(now.flows) * problem.weights
            cap = stage.law.slope(element.ranks.max(fluxes.max(initial=0.0)))
        ceiling = stage.eps * element.ranks.max(now.density.max(initial=0.0))
        u, unknowns = now.potentials.copy(), element.unknowns
        for _ in range(tuning.FLATTENING_SWEEPS):
            changes, votes = np.zeros_like(u), np.zeros_like(u)
            kernels.propose_flattening(element.gradient.cones, u, cap, changes, votes)
            u += unknowns.add_ghosts(changes) / unknowns.add_ghosts(votes).clip(min=1e-300)
            if np.shares_memory(at_sites := element.at_sites(u), u):  # if they are unknowns
                at_sites -= (at_sites @ problem.weights - ceiling).clip(min=0)[:, None]
        return Iterate(u, now.density, now.flows.copy())
