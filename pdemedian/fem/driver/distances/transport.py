"""W1 between two measures, as a median: with weights 2/3 and 1/3, the first is the median."""

from dataclasses import dataclass

import numpy as np

from pdemedian.fem.bounds.certificate import kantorovich_bounds, uncrossed
from pdemedian.fem.driver import claims
from pdemedian.fem.driver.choice import chosen_method
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.stage import solve_stage
from pdemedian.fem.elements.element import Element
from pdemedian.fem.energy import LIMIT
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.method import State
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_WEIGHTS = np.array([2 / 3, 1 / 3])
_SAME_MEASURE = 1e-14  # the share of mass that must move, below which there is only rounding


@dataclass(frozen=True, eq=False)
class Transport:
    """On the scaled domain."""

    flow: Floats  # (cones, m), from the source to the target
    potential: Floats
    lower_bound: float
    upper_bound: float
    converged: bool


def transport(
    element: Element, source: Floats, target: Floats, settings: Settings, *, hurry: bool = False
) -> Transport:
    """Move the load `source` onto `target`; in a `hurry`, by one step. Collective."""
    # Only the difference moves. Scaling it to mass 1 keeps the gap relative, however small it is.
    parts = np.column_stack([source - target, target - source]).clip(min=0)
    moving = element.unknowns.sum(parts)
    if moving.min() <= _SAME_MEASURE:
        still = np.zeros((element.cones.size, element.gradient.width))
        return Transport(still, np.zeros_like(source), 0.0, 0.0, converged=True)

    problem, settings = Problem(element, parts / moving, _WEIGHTS), settings.at_limit()
    with chosen_method(problem, settings) as method:
        attempt = solve_stage(
            method, LIMIT, State(problem.cold_start()), settings, lambda *_: hurry
        )
    iterate = attempt.best.iterate
    flow = moving.mean() * (iterate.flows[:, 1] - iterate.flows[:, 0])
    potential = iterate.potentials[:, 1]
    lower = kantorovich_bounds(element, potential[:, None], (target - source)[:, None])[0]
    upper = element.gradient.integrate(lengths(flow)) if attempt.best.energy < np.inf else np.inf
    lower = float(uncrossed(lower, upper, element.reach))
    status = claims.verdict(settings, None, [attempt.best], "")
    return Transport(flow, potential, lower, upper, status == claims.CONVERGED)
