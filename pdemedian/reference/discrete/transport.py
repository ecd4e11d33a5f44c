"""W1 between two small clouds, by POT's network simplex, with a bracket that checks its answer."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist

from pdemedian.support.arrays import Floats

_ROUNDING = 1e-13  # of the longest way


def cloud_bracket(
    first: Floats, sent: Floats, second: Floats, received: Floats, radius: float | None = None
) -> tuple[float, float]:
    """The points have shapes (n, d) and (m, d), and each cloud's masses sum to 1.

    With a `radius` they lie on that sphere about the origin, and move along great circles.
    """
    import ot  # it takes a second to load

    costs = cdist(first, second)
    if radius is not None:
        costs = 2 * radius * np.arctan2(costs, cdist(first, -second))
    if not (longest := float(costs.max())):
        return 0.0, 0.0
    costs /= longest
    with warnings.catch_warnings(action="ignore"):  # the bracket says whether it got there
        plan, log = ot.emd(sent, received, costs, numItermax=2**31 - 1, log=True)
    astray = np.abs(plan.sum(axis=1) - sent).sum() + np.abs(plan.sum(axis=0) - received).sum()
    if not (spent := float(np.vdot(plan, costs))) and astray < _ROUNDING:
        return 0.0, 0.0
    earned = log["u"] @ sent + (costs - log["u"][:, None]).min(axis=0) @ received
    margin = _ROUNDING * longest + np.finfo(float).eps * 8 * (radius or 0)
    return max(longest * float(earned) - margin, 0.0), longest * float(spent + astray) + margin
