"""W1 between two measures, as a median: with weights 2/3 and 1/3, the first is the median."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from pdemedian.fem.discretisation import Discretisation, lengths
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.solver import Solver
from pdemedian.fem.problem import Problem, Stage
from pdemedian.support.arrays import Floats

_WEIGHTS = np.array([2 / 3, 1 / 3])
_SAME_MEASURE = 1e-14  # the share of mass that must move, below which there is only rounding


@dataclass(frozen=True, eq=False)
class Transport:
    """On the scaled domain."""

    flow: Floats  # (cells, d), from the source to the target
    potential: Floats
    lower_bound: float
    upper_bound: float
    converged: bool


def transport(
    space: Discretisation,
    source: Floats,
    target: Floats,
    settings: Settings,
    stop: Callable[[], bool] = lambda: False,
) -> Transport:
    """Move the load vector `source` onto `target`. Collective."""
    # Only the difference moves. Scaling it to mass 1 keeps the gap relative, however small it is.
    parts = np.column_stack([source - target, target - source]).clip(min=0)
    moving = space.node_sum(parts)
    if moving.min() <= _SAME_MEASURE:
        still = np.zeros((len(space.cells), space.ambient_dimension))
        return Transport(still, np.zeros_like(source), 0.0, 0.0, converged=True)

    method = "auto" if settings.method == "snes" else settings.method
    settings = replace(settings, method=method, gradient_energy=None)
    with closing(Solver(Problem(space, parts / moving, _WEIGHTS), settings)) as solver:
        outcome = solver.solve(Stage(math.inf, 0.0), solver.cold_start(), watcher=lambda *_: stop())
    iterate, share = outcome.certificate.iterate, moving.mean()
    flow = share * (iterate.flows[:, 1] - iterate.flows[:, 0])
    potential = iterate.potentials[:, 1]
    lower_bound = kantorovich_bounds(space, potential[:, None], (target - source)[:, None])[0]
    upper_bound = space.integrate_cells(lengths(flow))
    return Transport(flow, potential, min(lower_bound, upper_bound), upper_bound, outcome.converged)


def kantorovich_bounds(space: Discretisation, potentials: Floats, differences: Floats) -> Floats:
    """For each column, the lower bound on W1 that its potential gives. Collective."""
    steepest = space.max(space.gradient_lengths(potentials).max(axis=0, initial=0.0))
    centred = potentials - space.integrate_nodes(potentials) / space.measure
    return space.node_sum(centred * differences).clip(min=0) / np.where(
        steepest > 0, steepest, np.inf
    )
