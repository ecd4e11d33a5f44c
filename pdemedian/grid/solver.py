"""Douglas–Rachford, run until its certificate closes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from threadpoolctl import threadpool_limits

from pdemedian.grid.certificate import Certificate
from pdemedian.grid.differences import Differences
from pdemedian.grid.douglas_rachford import DouglasRachford
from pdemedian.grid.step_control import RELAXATION, StepControl
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

TOL = 1e-3
MAX_ITERATIONS = 20_000
_CHECK_EVERY = 20  # a certificate costs about two iterations
_FIRST_KAPPA = 4000.0  # over the squared diameter


@dataclass(frozen=True)
class GridOptions:
    tol: float = TOL
    max_iterations: int = MAX_ITERATIONS
    step: float | None = None
    relaxation: float | None = None

    def __post_init__(self) -> None:
        _check_between("tol", self.tol, 1)
        if not isinstance(self.max_iterations, Integral) or self.max_iterations < 1:
            raise InputError(f"the iteration limit must be 1 or more, not {self.max_iterations!r}")
        if self.step is not None:
            _check_between("the step", self.step, math.inf)
        if self.relaxation is not None:
            _check_between("the relaxation", self.relaxation, 2)


@dataclass(frozen=True)
class GridRun:
    certificate: Certificate
    history: Floats  # a row per check: iteration, lower bound, upper bound, residual
    converged: bool


def minimise(
    differences: Differences,
    masses: Floats,
    weights: Floats,
    options: GridOptions,
    *,
    fixed: Floats | None = None,
    callback: Callable[[int, float], object] | None = None,
) -> GridRun:
    """Bracket the least dispersion of `masses` (N, n), or that of `fixed`. No weight is zero."""
    certificate = Certificate(differences, masses, weights, fixed)
    start = weights @ masses if fixed is None else fixed
    certificate.offer_flows(start, np.zeros((len(masses), *differences.slopes.shape)))
    history = [(0, certificate.lower, certificate.upper, 0.0)]
    if certificate.gap <= options.tol:
        return GridRun(certificate, np.array(history), True)

    if options.step is None:
        # The mean size of the first feasible flows sets the scale of the first step.
        thresholds = np.full(len(masses), certificate.upper / differences.price / differences.size)
        thresholds *= 2
        metric, kappa = weights, _FIRST_KAPPA / differences.diameter**2
        relaxation = options.relaxation or RELAXATION
    else:
        thresholds, metric, kappa = options.step * weights, np.ones(len(masses)), 1.0
        relaxation = options.relaxation or 1.0
    method = DouglasRachford(
        differences, masses, start,
        metric=metric, thresholds=thresholds, kappa=kappa if fixed is None else 0.0,
    )  # fmt: skip
    control = StepControl(method) if options.step is None else None

    # The products with the weights are too thin to gain from threads, which would only spin.
    with threadpool_limits(1, user_api="blas"):
        for iteration in range(1, options.max_iterations + 1):
            residual = method.iterate(relaxation)
            if iteration % _CHECK_EVERY and iteration < options.max_iterations:
                continue
            certificate.offer_flows(method.median(), method.flows())
            certificate.offer_potentials(method.potentials())
            history.append((iteration, certificate.lower, certificate.upper, residual))
            if callback:
                callback(iteration, certificate.gap)
            if certificate.gap <= options.tol:
                break
            if control:
                control.adjust(iteration)
    return GridRun(certificate, np.array(history), certificate.gap <= options.tol)


def _check_between(name: str, value: object, highest: float) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < highest:
        limit = "finite" if highest == math.inf else f"below {highest:g}"
        raise InputError(f"{name} must be positive and {limit}, not {value!r}")
