"""A start for Newton's method on its central path, reached by cheap splitting steps.

Smoothing the splitting's two proximal maps makes its fixed point the central point for one t.
Every iterate then has s∘z = (t, 0) and νr = ωt exactly, and small defects in the other equations.
"""

from collections.abc import Callable

import numpy as np

from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.primal_dual.newton import SITE_WEIGHT, Variables, packed
from pdemedian.fem.methods.splitting.method import RELAXATION, Splitting
from pdemedian.support.arrays import Floats

_SHORTER_STEP = 0.6  # the smoothed flows move less than the sharp ones, so a shorter step suits


def central_point(
    splitting: Splitting, stage: Stage, t: float, steps: int, interrupted: Callable[[], bool]
) -> Variables:
    """Take `steps` smoothed steps from where `splitting` stands. Collective."""
    problem, now = splitting.problem, splitting.iterate
    u, step = now.potentials, _SHORTER_STEP * splitting.step
    density_step = step * splitting.kappa
    damping = 1 + density_step * stage.eps

    def next_density() -> Floats:
        pushed = (now.density + density_step * problem.mean(u)) / damping
        return _parts(pushed, density_step / damping * SITE_WEIGHT * t)[0]

    mu = lengths(now.flows) + t
    for _ in range(steps):
        splitting.advance(next_density(), step, RELAXATION, t, mu)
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
    return Variables(u, s, SITE_WEIGHT * t / density, z, density)


def _parts(x: Floats, product: float) -> tuple[Floats, Floats]:
    """The two positive numbers with this difference and this product."""
    larger = (np.sqrt(x * x + 4 * product) + np.abs(x)) / 2
    smaller = product / larger
    return np.where(x > 0, larger, smaller), np.where(x > 0, smaller, larger)
