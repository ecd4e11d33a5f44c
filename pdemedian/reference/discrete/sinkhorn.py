"""Entropic medians and barycenters, by iterated Bregman projections.

Benamou, Carlier, Cuturi, Nenna and Peyré, SIAM J. Sci. Comput. 37 (2015). The iteration runs on
potentials, which give the lower bound and do not underflow at a small blur.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.reference.discrete.measures import DiscreteProblem, DiscreteResult, discrete_problem
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

_MOST_PAIRS = 30_000_000
_DEFAULT_BLUR = 0.01  # of the largest distance


def sinkhorn_median(
    samples: Sequence[Points | Image],
    weights: ArrayLike | None = None,
    *,
    support: ArrayLike | None = None,
    blur: float | None = None,
    tol: float = 1e-4,
    max_iterations: int = 5000,
) -> DiscreteResult:
    """The median on `support` with the entropic kernel exp(−distance / blur).

    Not collective.

    Args:
        samples: each `Points`, or an `Image`, whose pixels become atoms at their centres.
        weights: the λ_i, of shape (N,); equal by default.
        support: of shape (n, d); by default every point and pixel centre of the samples.
        blur: a length, by default 1% of the largest distance.
        tol: the iteration stops when each plan's marginal is this near the answer, in L1.
        max_iterations: it stops there too, with `converged` false.

    Returns:
        A `DiscreteResult`. Its bounds are those of the unblurred problem on that support, so they
        show what the blur costs.

    Raises:
        InputError: beyond 30,000,000 pairs of a point of the support and an atom.

    Example:
        >>> clouds = [pm.Points([[x, 0]]) for x in (0, 1, 5)]
        >>> int(pm.reference.sinkhorn_median(clouds).masses.argmax())
        1
    """
    return _entropic(discrete_problem(samples, weights, support), 1, blur, tol, max_iterations)


def sinkhorn_barycenter(
    samples: Sequence[Points | Image],
    weights: ArrayLike | None = None,
    *,
    support: ArrayLike | None = None,
    blur: float | None = None,
    tol: float = 1e-4,
    max_iterations: int = 5000,
) -> DiscreteResult:
    """The W2 barycenter on `support`, with the kernel exp(−distance² / blur²). Not collective.

    Args:
        samples, weights, support, blur, tol, max_iterations: as for `sinkhorn_median`.

    Returns:
        A `DiscreteResult`, whose dispersion and bound are squared lengths.

    Example:
        >>> clouds = [pm.Points([[x, 0]]) for x in (0, 1, 5)]
        >>> found = pm.reference.sinkhorn_barycenter(clouds, support=[[1, 0], [2, 0]], blur=0.2)
        >>> found.masses.round(3).tolist()
        [0.0, 1.0]
    """
    return _entropic(discrete_problem(samples, weights, support), 2, blur, tol, max_iterations)


class _LogProduct:
    """h ↦ log(exp(exponents) @ exp(h)), by a kernel that is rebuilt when h has drifted far."""

    def __init__(self, cost: Floats, temperature: float) -> None:
        self._cost, self._temperature = cost, temperature
        self._rebuild(np.zeros(cost.shape[1]))

    def __call__(self, h: Floats) -> Floats:
        if abs(h - self._centre).max() > 100:
            self._rebuild(h)
        return self._peaks + np.log(self._kernel @ np.exp(h - self._centre))

    def _rebuild(self, h: Floats) -> None:
        exponents = h - self._cost / self._temperature
        self._centre, self._peaks = h, exponents.max(axis=1)
        exponents -= self._peaks[:, None]
        # Entries this small cannot matter, and subnormal ones would be slow.
        self._kernel = np.exp(np.maximum(exponents, -400, out=exponents), out=exponents)


def _entropic(
    problem: DiscreteProblem, power: int, blur: float | None, tol: float, max_iterations: int
) -> DiscreteResult:
    if problem.pairs > _MOST_PAIRS:
        raise InputError(
            f"the Sinkhorn kernels would have {problem.pairs:,} entries (points of the support "
            f"times atoms of all samples) and their limit is {_MOST_PAIRS:,}: use fewer pixels"
        )
    if blur is not None and not 0 < blur < math.inf:
        raise InputError(f"the blur must be positive and finite, not {blur!r}")
    if not tol > 0 or max_iterations < 1:
        raise InputError("tol and max_iterations must be positive")
    costs = problem.costs(squared=power == 2)
    largest = max(cost.max() for cost in costs) or 1.0
    temperature = _DEFAULT_BLUR**power * largest if blur is None else blur**power
    to_support = [_LogProduct(cost, temperature) for cost in costs]
    to_samples = [_LogProduct(cost.T, temperature) for cost in costs]
    logs = [np.log(sample.masses) for sample in problem.samples]
    f = np.zeros((len(costs), len(problem.support)))
    for _ in range(max_iterations):
        g = [log - product(own) for log, product, own in zip(logs, to_samples, f, strict=True)]
        spread = np.array([product(own) for product, own in zip(to_support, g, strict=True)])
        log_answer = problem.weights @ spread
        error = abs(np.exp(f + spread) - np.exp(log_answer)).sum(axis=1).max()
        f = log_answer - spread
        if error <= tol:
            break
    potentials = [temperature * (own - log) for own, log in zip(g, logs, strict=True)]
    masses = np.exp(log_answer - log_answer.max())
    return problem.certified(masses, potentials, costs, converged=bool(error <= tol))
