"""Splitting from a start that is nearly right, one bound at a time.

A short step moves the flows little and leaves the potentials free, so the upper bound falls fast.
A step that grows with the count presses the potentials into their cones, and the lower bound rises.
Either gets there in several times fewer steps than one that serves both.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pdemedian.fem.bounds.certificate import SMALLEST_SCALE, Certificate, certify_below
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.method import Attempt

if TYPE_CHECKING:
    from pdemedian.fem.methods.splitting.method import Splitting

KAPPA = {"upper": 8.0, "lower": 2.0}  # over the square of the mean distance between sites

# In units of the step that serves both bounds: divided, and multiplied, by the root of the count.
_STEP = {"upper": 0.6, "lower": 1.2}
_RELAXATION = {"upper": 1.5, "lower": 1.8}
_FIRST_CHECK = 10
_HOPE = 2.0  # times what is estimated to be left: a goal further away is given up
_PATIENCE = 3  # further checks, after which a near goal is given up too


def polish(splitting: "Splitting", attempt: Attempt) -> None:
    """Work on the bound that `attempt` aims at, or on each in turn. Collective."""
    assert attempt.aim is not None
    side, enough, tol = attempt.aim.side, attempt.aim.enough, attempt.tol
    balanced = splitting.step
    while side == "both":
        if _one_side(splitting, attempt, "upper", balanced, tol / 3, math.nan):
            return
        enough = attempt.best.upper_bound * (1 - attempt.tol)
        if _one_side(splitting, attempt, "lower", balanced, tol / 2, enough):
            return
        tol /= 3
    attempt.settled = not _one_side(splitting, attempt, side, balanced, tol, enough)


def _one_side(
    splitting: "Splitting", attempt: Attempt, side: str, balanced: float, tol: float, enough: float
) -> bool:
    """Step until about `tol` is left to gain. Return whether `attempt` said to stop."""
    element, values, patience = splitting.problem.element, [], _PATIENCE
    splitting.set_kappa(
        KAPPA[side] * (element.sites.total / element.measure) ** (2 / element.dimension)
    )
    for count, checking in _counts():
        splitting.step = balanced * _STEP[side] * count ** (-0.5 if side == "upper" else 0.5)
        splitting.plain_step(1.0 if checking else _RELAXATION[side])
        certificate, done = None, False
        if checking:
            certificate, value = _measured(splitting, attempt, side)
            values.append(value)
            # The error falls at least as 1/count, so doubling the count gains about what is left.
            left = max(values[-3:]) - min(values[-3:]) if len(values) > 3 else math.inf
            if not left > tol * max(value, SMALLEST_SCALE):
                done = not (patience and abs(enough - value) < _HOPE * left)
                patience -= 1
            if done and side == "upper":
                certificate = splitting.certify(attempt.stage, splitting.iterate.copy())
        if attempt.record(splitting, certificate):
            return True
        if done:
            break
    return False


def _counts() -> Iterator[tuple[int, bool]]:
    """Each step's number, and whether to check after it: twice as the count doubles."""
    count, check = 0, float(_FIRST_CHECK)
    while True:
        count += 1
        yield count, count >= check
        check *= math.sqrt(2) if count >= check else 1


def _measured(
    splitting: "Splitting", attempt: Attempt, side: str
) -> tuple[Certificate | None, float]:
    problem, now = splitting.problem, splitting.iterate
    if side == "lower":
        certificate = certify_below(problem, attempt.stage, splitting.flattened())
        return certificate, certificate.lower_bound
    # One cycle repairs the flows well enough to follow their cost.
    defect, gradient = problem.defect(now.density.clip(min=0), now.flows), problem.element.gradient
    problem.balanced(defect)
    flows = now.flows + gradient(splitting.laplace.approximate(defect))
    return None, problem.weights @ gradient.integrate(lengths(flows))
