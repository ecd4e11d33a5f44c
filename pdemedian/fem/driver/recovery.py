"""From a stage's certificate to the figures and fields that users get."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pdemedian.fem.bounds.certificate import relative_gap
from pdemedian.fem.bounds.residual import system_residual
from pdemedian.fem.discretisation import lengths
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.solver import Solver
from pdemedian.fem.driver.transport import kantorovich_bounds, transport
from pdemedian.fem.loads.assembly import Loads
from pdemedian.fem.methods.attempt import Outcome
from pdemedian.fem.problem import Iterate, Problem
from pdemedian.support.arrays import Floats

_LIGHTEST_TO_SHIFT = 1e-6  # a lighter sample would get a shift that swamps its digits


@dataclass(frozen=True, eq=False)
class Recovered:
    iterate: Iterate  # for every sample, those of zero weight too
    summary: dict[str, Any]
    complete: bool


def stage_record(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    """A stage's figures: lengths in the user's units, energies scaled. Collective."""
    space, certificate = problem.space, outcome.certificate
    potentials, unit = certificate.iterate.potentials, space.length_scale
    return {
        "p": outcome.stage.p,
        "eps": outcome.stage.eps,
        "converged": outcome.converged,
        "status": outcome.status,
        "dispersion": unit * float(problem.weights @ certificate.distances),
        # Rounding can cross the bounds by a last digit when both are exact.
        "lower_bound": unit * min(certificate.lower_bound, certificate.upper_bound),
        "upper_bound": unit * certificate.upper_bound,
        "gap": relative_gap(certificate.lower_bound, certificate.upper_bound),
        "energy": certificate.energy,
        "energy_lower_bound": certificate.energy_lower_bound,
        "fenchel_gap": certificate.error,
        "largest_gradient": space.max(space.gradient_lengths(potentials).max(initial=0.0)),
        "largest_violation": unit * space.max((potentials @ problem.weights).max(initial=0.0)),
        **asdict(outcome.work),
    }


def recover(
    solver: Solver, outcome: Outcome, loads: Loads, weights: Floats, settings: Settings
) -> Recovered:
    """Collective."""
    problem, space, found = solver.problem, solver.problem.space, outcome.certificate.iterate
    active, median = weights > 0, space.masses * found.density
    potentials = np.zeros_like(loads.values)
    flows = np.zeros((len(space.cells), len(weights), space.ambient_dimension))
    potentials[:, active], flows[:, active] = found.potentials, found.flows
    complete = True
    for i in np.flatnonzero(~active):
        moved = transport(space, median, loads.values[:, i], settings, lambda: outcome.interrupted)
        potentials[:, i], flows[:, i] = moved.potential, moved.flow
        complete &= moved.converged

    # The paper's normalisation: ∫u_i = 0 for all but the last, which keeps Σλu as it is.
    shifts = space.integrate_nodes(potentials) / space.measure
    last = np.flatnonzero(weights > _LIGHTEST_TO_SHIFT)[-1]
    shifts[last] -= weights @ shifts / weights[last]
    potentials -= shifts

    distances = space.integrate_cells(lengths(flows))
    at_least = kantorovich_bounds(space, potentials, loads.values - median[:, None])
    residual = outcome.certificate.error
    if settings.gradient_energy is None:
        residual = system_residual(problem, solver.laplace, outcome.stage, found)
    summary = {
        "distances": space.length_scale * distances,
        "distance_lower_bounds": space.length_scale * np.minimum(at_least, distances),
        "residual": residual,
    }
    return Recovered(Iterate(potentials, found.density, flows), summary, complete)
