"""Splitting from a start that is nearly right, in rounds that each anneal the step for one bound.

A short step moves the flows little and leaves the potentials free, so the upper bound falls fast.
A long one presses the potentials into their cones, and the lower bound rises. A round goes from
the step that serves both to one of these extremes, and k steps leave an error of about 1/k².
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pdemedian.fem.bounds.certificate import certify_below
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.method import Attempt
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

if TYPE_CHECKING:
    from pdemedian.fem.methods.splitting.method import Splitting


@dataclass(frozen=True)
class Ramp:
    first: float  # in units of the step that serves both bounds
    last: float
    delay: float = 1.0  # the exponent of the progress along it
    relaxation: float = 1.75


_ALONE = {"upper": Ramp(4.0, 5e-5, 2.0, 1.85), "lower": Ramp(0.3, 2e4)}
# For both bounds a trunk forks into two branches. Each has its share of the round's steps.
_TRUNK = Ramp(1.5, 0.5), 0.35
_BRANCHES = {"upper": (Ramp(0.5, 5e-5), 0.22), "lower": (Ramp(2.0, 1e4, relaxation=1.5), 0.43)}
_ERRORS = {"upper": 0.2, "lower": 0.5, "both": 5.0}  # of a round of k steps, times k²
_KAPPA = 15.0  # over the square of a site's width
_WITHOUT_FLOW = 0.02  # the factor of the step there
_WITHOUT_DENSITY = 0.005  # and that of κ, which would hold back the mean of the potentials
_FEWEST_STEPS, _MOST_STEPS = 40, 2000  # in a round; a shorter one freezes its noise in


def round_steps(side: str, tol: float) -> int:
    """What reaches `tol` on the benchmarks."""
    return math.ceil(max(math.sqrt(_ERRORS[side] / tol), _FEWEST_STEPS))


def polish(splitting: "Splitting", attempt: Attempt) -> None:
    """Work on the bound that `attempt` aims at, or on both until they meet. Collective."""
    assert attempt.aim is not None
    side, start, rounds = attempt.aim.side, splitting.iterate, _Rounds(splitting, attempt)
    steps = min(round_steps(side, attempt.tol), _MOST_STEPS)
    while side == "both":
        if rounds.forked(start, steps):
            return
        growth = min(math.sqrt(attempt.best.error / attempt.tol), 2.0)
        steps = min(math.ceil(steps * growth), _MOST_STEPS)
    if rounds.alone(side, start, steps):
        return
    if attempt.best.lower_bound * (1 + attempt.tol) > attempt.aim.enough:  # cheaper than a level
        start = replace(start, potentials=attempt.best.iterate.potentials)
        if rounds.alone(side, start, 3 * steps // 2):
            return
    attempt.settled = True


class _Rounds:
    """Each method returns whether the attempt said to stop, and is collective."""

    def __init__(self, splitting: "Splitting", attempt: Attempt) -> None:
        self._splitting, self._attempt, self._balanced = splitting, attempt, splitting.step

    def alone(self, side: str, start: Iterate, steps: int) -> bool:
        self._scales = _local_scales(self._splitting.problem, start)
        return self._anneal(start.copy(), _ALONE[side], steps, side)

    def forked(self, trunk: Iterate, steps: int) -> bool:
        """The `trunk` moves on in place."""
        self._scales = _local_scales(self._splitting.problem, trunk)
        return self._anneal(trunk, _TRUNK[0], round(steps * _TRUNK[1])) or any(
            self._anneal(trunk.copy(), ramp, round(steps * share), side)
            for side, (ramp, share) in _BRANCHES.items()
        )

    def _anneal(self, iterate: Iterate, ramp: Ramp, steps: int, side: str | None = None) -> bool:
        splitting, attempt = self._splitting, self._attempt
        splitting.iterate = iterate
        splitting.set_metric(_KAPPA, self._scales)
        for count in range(1, steps + 1):
            progress = (count / steps) ** ramp.delay
            splitting.step = self._balanced * ramp.first * (ramp.last / ramp.first) ** progress
            splitting.plain_step(ramp.relaxation if count < steps else 1.0)
            certificate = None
            if count == steps and side == "lower":
                certificate = certify_below(splitting.problem, attempt.stage, splitting.flattened())
            elif count == steps and side == "upper":
                certificate = splitting.certify(attempt.stage, iterate)
            if attempt.record(splitting, certificate):
                return True
        return False


def _local_scales(problem: Problem, near: Iterate) -> tuple[Floats, Floats]:
    """Of the step on the cones and at the sites: large where there is much to move. Collective."""
    element, gradient, sites = problem.element, problem.element.gradient, problem.element.sites
    stencil = gradient.stencil.view(np.int32)

    def spread(on_cones: Floats | float) -> Floats:
        shares = np.repeat(gradient.weights * on_cones, stencil.shape[1])
        return element.unknowns.scatter(stencil, shares)

    def on_cones(values: Floats) -> Floats:
        return sum(values[rows] for rows in stencil.T) / stencil.shape[1]

    volumes, sizes = spread(1.0).clip(min=1e-300), lengths(near.flows) @ problem.weights
    typical = math.sqrt(gradient.integrate(sizes**2) / element.measure) or 1.0
    scales = _WITHOUT_FLOW + spread(sizes / typical) / volumes

    density = np.pad(near.density.clip(min=0), (0, len(volumes) - sites.size))
    for _ in range(2):  # so that the support can grow
        density = spread(on_cones(density)) / volumes
    density = density[: sites.size]
    support = sites.sum(density * element.measure > 0.01, element.masses)
    filled = _WITHOUT_DENSITY + (density * support).clip(max=1)
    widths = element.masses ** (1 / element.dimension)
    return on_cones(scales), scales[: sites.size] * filled / widths**2
