"""Starting Newton's method: splitting does the early work, which grows most with the mesh."""

import math

from pdemedian.fem.bounds.certificate import SMALLEST_SCALE, Certificate
from pdemedian.fem.methods.attempt import Attempt
from pdemedian.fem.methods.method import State
from pdemedian.fem.methods.primal_dual.centring import central_point
from pdemedian.fem.methods.primal_dual.newton import PrimalDual
from pdemedian.fem.methods.splitting.method import Splitting

_NEAR = 1.5e-2  # a gap from which Newton's method is the faster one
_NEWTON_GAIN = math.log(3)  # of one Newton step, on the logarithm of the gap
_MOST_STEPS = 400  # of splitting, and again of centring
_FEWEST_STEPS = 25
_NODES_PER_STEP = 200  # finer meshes need more centring to keep Newton's steps as few
_SMALLEST_GAP = 1e-9
_REACH = 0.8  # k centring steps come close to the central point whose gap is this over k


def start_newton(
    newton: PrimalDual, splitting: Splitting, attempt: Attempt, start: State, newton_cost: float
) -> None:
    """Set `newton` going from the attempt's best iterate. Collective.

    `newton_cost` is the time of a Newton step in splitting steps: the dearer, the longer the start.
    """
    stage, space = attempt.stage, newton.problem.space
    steps = max(space.total_nodes / _NODES_PER_STEP, 2 * newton_cost, _FEWEST_STEPS)
    steps = round(min(steps, _MOST_STEPS))
    if start.method == splitting.name:
        splitting.restore(stage, start)
    else:
        splitting.begin(stage, attempt.best)
    if attempt.best.error > _NEAR / 2:
        _split_while_it_pays(splitting, attempt, newton_cost)

    if not attempt.interrupted:
        error = attempt.best.error
        gap = max(min(_REACH / steps, error / 2), error / 10, _SMALLEST_GAP)
        t = gap * max(attempt.best.energy, SMALLEST_SCALE) / space.measure
        steps = 5 if attempt.converged else steps
        point = central_point(
            splitting, stage, t, steps, lambda: attempt.record_step(splitting, None)
        )
        newton.begin(stage, point, gap)
    splitting.close()


def _split_while_it_pays(splitting: Splitting, attempt: Attempt, newton_cost: float) -> None:
    steps, checked_at, gap = 0, 0, attempt.best.error

    def after_step(certificate: Certificate | None) -> bool:
        nonlocal steps, checked_at, gap
        steps += 1
        if attempt.record_step(splitting, certificate) or attempt.converged or steps >= _MOST_STEPS:
            return True
        if certificate is None:
            return False
        gain = math.log(gap / certificate.error) * newton_cost / (steps - checked_at)
        checked_at, gap = steps, certificate.error
        return gap <= _NEAR and gain < _NEWTON_GAIN

    splitting.run(_NEAR / 2, after_step)
