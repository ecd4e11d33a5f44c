"""Splitting from a start that is nearly right, in rounds that each anneal the step for one bound.

A short step moves the flows little and leaves the potentials free, so the upper bound falls fast.
A long one presses the potentials into their cones, and the lower bound rises. A round goes from
the step that serves both to one of these extremes, and k steps leave an error of about 1/k².
"""

import math
from dataclasses import replace

import numpy as np

from pdemedian.fem.bounds.certificate import certify_below
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.method import Attempt, Method
from pdemedian.fem.methods.splitting import tuning
from pdemedian.fem.methods.splitting.stepper import Stepper
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_BOTH = ("both", "upper", "lower")  # a trunk at the middle step, and a branch for each bound


def round_steps(side: str, tol: float) -> int:
    """With both bounds, each gets half of `tol`."""
    length = math.sqrt(2) * sum(map(_length, _BOTH)) if side == "both" else _length(side)
    return math.ceil(max(length / math.sqrt(tol), tuning.FEWEST_STEPS))


def _length(side: str) -> float:
    """A trunk is as long as a round for the upper bound."""
    return math.sqrt(tuning.ROUND_ERROR["lower" if side == "lower" else "upper"])


def polish(method: Method, stepper: Stepper, attempt: Attempt) -> None:
    """Work on the bound that `attempt` aims at, or on both until they meet. Collective."""
    assert attempt.aim is not None
    problem, side = stepper.problem, attempt.aim.side
    start, balanced = stepper.iterate, stepper.step
    longest = (attempt.last_step - attempt.work.iterations) // tuning.CHECK_STEPS
    steps = min(round_steps(side, attempt.tol), max(longest, tuning.FEWEST_STEPS))

    def anneal(iterate: Iterate, side: str, steps: int, lead: float = 1.0) -> bool:
        """Move `iterate` in place, and tell whether the attempt said to stop."""
        stepper.iterate, span = iterate, tuning.SPAN
        first, last = {"upper": (lead, 1 / span), "lower": (1 / lead, span), "both": (1, 1)}[side]
        for count in range(1, steps + 1):
            stepper.step = balanced * first * (last / first) ** (count / steps)
            stepper.plain_step(tuning.RELAXATION if count < steps else 1.0)
            certificate = None
            if count == steps and side == "lower":
                certificate = certify_below(problem, attempt.stage, stepper.flattened())
            elif count == steps and side == "upper":
                certificate = method.certify(attempt.stage, iterate)
            if attempt.record(method, certificate):
                return True
        return False

    stepper.set_metric(tuning.KAPPA, *_local_scales(problem, start))
    while side == "both":
        for part in _BOTH:
            share = _length(part) / sum(map(_length, _BOTH))
            if anneal(start if part == side else start.copy(), part, round(share * steps)):
                return
        growth = min(math.sqrt(attempt.best.error / attempt.tol), 2)
        steps = min(math.ceil(steps * growth), max(longest, steps))
        stepper.set_metric(tuning.KAPPA, *_local_scales(problem, start))
    if anneal(start.copy(), side, steps, tuning.LEAD):
        return
    if attempt.best.lower_bound * (1 + attempt.tol) > attempt.aim.enough:  # cheaper than a level
        start = replace(start, potentials=attempt.best.iterate.potentials)
        if anneal(start.copy(), side, math.ceil(tuning.GROWTH * steps), tuning.LEAD):
            return
    attempt.settled = True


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
    # Where the cost varies inside cells, each bound and each level may find a path of its own.
    idle = tuning.IDLE_WITH_COST if element.has_spread else tuning.IDLE
    scales = idle + spread(sizes / typical) / volumes

    density = np.pad(near.density.clip(min=0), (0, len(volumes) - sites.size))
    density = (spread(on_cones(density)) / volumes)[: sites.size]  # so that the support can grow
    support = sites.sum(density * element.measure > tuning.IDLE, element.masses)
    filled = tuning.IDLE + (density * support).clip(max=1)
    widths = element.masses ** (1 / element.dimension)
    return on_cones(scales), scales[: sites.size] * filled / widths**2
