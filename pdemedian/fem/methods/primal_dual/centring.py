"""A start for Newton's method on its central path, reached by cheap splitting steps.

Smoothing the splitting's two proximal maps makes its fixed point the central point for one t.
Every iterate then has s∘z = (t, 0) and νr = ωt exactly, and small defects in the other equations.
"""

from collections.abc import Callable

import numpy as np

from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.primal_dual import tuning
from pdemedian.fem.methods.primal_dual.newton import Variables, packed
from pdemedian.fem.methods.splitting.stepper import Stepper
from pdemedian.fem.methods.splitting.tuning import RELAXATION
from pdemedian.support.arrays import Floats


def central_point(
    stepper: Stepper, t: float, steps: int, interrupted: Callable[[], bool]
) -> Variables:
    """Take `steps` smoothed steps from where `stepper` stands. Collective."""
    problem, stage, now = stepper.problem, stepper.stage, stepper.iterate
    stepper.step *= tuning.CENTRING_STEP
    u, step, density_step = now.potentials, stepper.step, stepper.step * stepper.kappa
    damping = 1 + density_step * stage.eps

    def next_density() -> Floats:
        pushed = (now.density + density_step * problem.mean(u)) / damping
        return _parts(pushed, density_step / damping * tuning.SITE_WEIGHT * t)[0]

    mu = lengths(now.flows) + t
    for _ in range(steps):
        stepper.advance(next_density(), RELAXATION, t, mu)
        if interrupted():
            break

    # The split of (μ − step a, σ + step ∇u) into z − step s, through its two eigenvalues.
    head = mu - step * stage.law.slope(problem.weights * mu)
    tail = now.flows + step * problem.element.gradient(u)
    length = lengths(tail) + 1e-300
    z_large, s_small = _parts(head + length, step * t)
    z_small, s_large = _parts(head - length, step * t)
    tail /= 2 * length[:, :, None]
    z = packed((z_large + z_small) / 2, (z_large - z_small)[:, :, None] * tail)
    s = packed((s_large + s_small) / 2, (s_small - s_large)[:, :, None] * tail) / step
    density = next_density()
    return Variables(u, s, tuning.SITE_WEIGHT * t / density, z, density)


def _parts(x: Floats, product: float) -> tuple[Floats, Floats]:
    """The two positive numbers with this difference and this product."""
    larger = (np.sqrt(x * x + 4 * product) + np.abs(x)) / 2
    smaller = product / larger
    return np.where(x > 0, larger, smaller), np.where(x > 0, smaller, larger)
