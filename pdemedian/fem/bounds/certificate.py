"""Bounds that hold for any iterate of any method: on the dispersion, and on the energy."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pdemedian.fem.discretisation import lengths
from pdemedian.fem.linalg.laplace import Laplace
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.support.arrays import Floats

# Gaps are relative to at least this, on the scaled domain, so that a dispersion of 0 can converge.
SMALLEST_SCALE = 1e-6

_ROUNDING = 1e-13  # of a unit mass: a defect that is not worth repairing
_LARGEST_DEFECT = 1e-10  # a defect left after the repair that voids the upper bounds
_REPAIRS = 3


@dataclass(frozen=True, eq=False)
class Certificate:
    """An iterate made feasible, and what it proves, on the scaled domain."""

    iterate: Iterate
    energy: float  # D, at least the optimal energy
    energy_lower_bound: float  # −J, at most the optimal energy
    lower_bound: float  # on the optimal dispersion
    upper_bound: float
    distances: Floats  # ∫|σ_i|
    error: float  # what the tolerance applies to: the relative Fenchel gap (J + D)/D


def relative_gap(lower: float, upper: float) -> float:
    gap = (upper - lower) / max(upper, SMALLEST_SCALE)
    return abs(gap) if math.isfinite(gap) else math.inf


def certify(problem: Problem, laplace: Laplace, stage: Stage, iterate: Iterate) -> Certificate:
    """Collective."""
    space, weights = problem.space, problem.weights
    density = iterate.density.clip(min=0)
    mass = space.integrate_nodes(density)
    density = density / mass if mass > 0 else np.full_like(density, 1 / space.measure)
    flows, feasible = _repaired(problem, laplace, density, iterate.flows)
    sizes = lengths(flows)
    distances = space.integrate_cells(sizes)
    potentials, energy_lower_bound, lower_bound = dual_bounds(problem, stage, iterate.potentials)
    value = energy(problem, stage, density, sizes) if feasible else math.inf
    return Certificate(
        Iterate(potentials, density, flows),
        energy=value,
        energy_lower_bound=energy_lower_bound,
        lower_bound=lower_bound,
        upper_bound=float(weights @ distances) if feasible else math.inf,
        distances=distances,
        error=relative_gap(energy_lower_bound, value),
    )


def energy(problem: Problem, stage: Stage, density: Floats, flow_sizes: Floats) -> float:
    """D(σ, ν), given |σ_i| on each cell. Collective."""
    space, q = problem.space, stage.q
    transport = problem.weights**q @ space.integrate_cells(flow_sizes**q if q > 1 else flow_sizes)
    return float(transport / q + stage.eps / 2 * space.integrate_nodes(density**2))


def _repaired(
    problem: Problem, laplace: Laplace, density: Floats, flows: Floats
) -> tuple[Floats, bool]:
    """Add to the flows the gradients that make the constraint hold to rounding."""
    space = problem.space
    previous = math.inf
    for repairs_left in range(_REPAIRS, -1, -1):
        defect = problem.defect(density, flows)
        size = space.node_sum(np.abs(defect)).max()
        noise = size <= _LARGEST_DEFECT and (previous < math.inf or size <= 10 * _ROUNDING)
        if noise or not repairs_left or not size < previous:
            break
        previous = size
        defect -= np.outer(space.masses / space.measure, space.node_sum(defect))
        try:
            flows = flows + space.gradient(laplace.solve(defect, max(_ROUNDING / size, 1e-13)))
        except Breakdown:
            break
    return flows, bool(size <= _LARGEST_DEFECT)


def dual_bounds(problem: Problem, stage: Stage, potentials: Floats) -> tuple[Floats, float, float]:
    """Shift and scale u to lower J. Return it, −J, and the dispersion's lower bound. Collective."""
    space, weights = problem.space, problem.weights
    slopes = space.gradient_lengths(potentials)
    steepest = space.max(slopes.max(initial=0.0))
    mean = potentials @ weights
    highest = space.max(mean.max(initial=-np.inf))
    work = space.sum(np.vdot(problem.loads[: space.owned] * weights, potentials[: space.owned]))
    if not math.isfinite(steepest + highest + work):
        return potentials, -math.inf, 0.0
    lower_bound = max(0.0, (work - highest) / steepest) if steepest > 0 else 0.0

    level, penalty = highest, 0.0
    if stage.eps > 0:
        level = _water_level(problem, mean, stage.eps, highest)
        penalty = space.integrate_nodes((mean - level).clip(min=0) ** 2) / (2 * stage.eps)
    work -= level
    if steepest == 0:
        return potentials - level, work - penalty, lower_bound

    # J(θu) is a function of the one number x = θ max|∇u|, and cheap to minimise.
    linear, quadratic = work / steepest, penalty / steepest**2
    if math.isinf(stage.p):
        x = 1.0 if linear >= 2 * quadratic else max(0.0, linear) / (2 * quadratic or 1.0)
        value = x * linear - x * x * quadratic
    else:
        power = space.integrate_cells((slopes / steepest) ** stage.p).sum()
        x = _best_scale(stage.p, power, quadratic, linear)
        value = x * linear - x * x * quadratic - x**stage.p * power / stage.p
    return (potentials - level) * (x / steepest), float(value), lower_bound


def _water_level(problem: Problem, mean: Floats, eps: float, highest: float) -> float:
    """The level c at which (Σλu − c)₊/ε has mass 1, by Newton's method from below."""
    space = problem.space
    depths, masses = highest - mean[: space.owned], space.masses[: space.owned]
    depth = math.inf
    while True:
        area, volume = space.sum([masses.sum(), masses @ depths])
        previous, depth = depth, (eps + volume) / area
        if depth >= previous:
            return highest - depth
        depths, masses = depths[depths <= depth], masses[depths <= depth]


def _best_scale(p: float, power: float, quadratic: float, linear: float) -> float:
    """The x ≥ 0 that minimises power xᵖ/p + quadratic x² − linear x."""
    if linear <= 0:
        return 0.0
    largest = (linear / power) ** (1 / (p - 1))
    if largest == 1:  # p is so large that the root cannot be told from 1
        return min(1.0, linear / (2 * quadratic)) if quadratic > 0 else 1.0

    def slope(x: float) -> float:
        return power * x ** (p - 1) + 2 * quadratic * x - linear

    return brentq(slope, 0.0, largest, xtol=1e-300, rtol=1e-15) if slope(largest) > 0 else largest
