"""Bounds that hold for any iterate of any method: on the dispersion, and on the energy."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.linalg.system import System
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats

_ROUNDING = 1e-13  # of a unit mass: a defect that is not worth repairing
_LARGEST_DEFECT = 1e-10  # a defect left after the repair that voids the upper bounds
_REPAIRS = 3
_NEARLY_FLAT = 1e-3  # a slope, over the largest potential, below which rounding would pass for work


@dataclass(frozen=True, eq=False)
class Certificate:
    """An iterate made feasible, and what it proves, on the scaled domain."""

    iterate: Iterate
    energy: float  # D, at least the optimal energy
    energy_lower_bound: float  # −J, at most the optimal energy
    lower_bound: float  # on the optimal dispersion
    upper_bound: float
    error: float  # what the tolerance applies to: the relative Fenchel gap (J + D)/D
    defect: float = 0.0  # the most mass that the flows to any one sample leave unaccounted for


def relative_gap(lower: float, upper: float, smallest_scale: float = 0.0) -> float:
    gap = abs(float(upper) - float(lower))
    scale = max(upper, smallest_scale) or gap or 1.0
    return gap / scale if math.isfinite(gap) else math.inf


def uncrossed(lower: Floats | float, upper: Floats | float, potential: float) -> Floats:
    """`lower`, cut to `upper` if rounding has crossed them. To cross by more is a fault.

    `potential` is the size of the potentials, which multiplies what is left of the defect.
    """
    if np.any(lower - upper > 2 * _LARGEST_DEFECT * (np.abs(upper) + potential)):
        raise RuntimeError(f"a fault in pdemedian: the lower bound {lower} is above {upper}")
    return np.minimum(lower, upper)


def certify(problem: Problem, laplace: System, stage: Stage, iterate: Iterate) -> Certificate:
    """Repair an iterate's flows with `laplace`, and shift and scale its potentials. Collective."""
    element, weights = problem.element, problem.weights
    density = iterate.density.clip(min=0)
    mass = element.sites.sum(density, element.masses)
    density = density / mass if mass > 0 else np.full_like(density, 1 / element.measure)
    flows, defect = _repaired(problem, laplace, density, iterate.flows)
    potentials, least, lower = dual_bounds(problem, stage, iterate.potentials)
    upper = energy = math.inf
    if defect <= _LARGEST_DEFECT:
        fluxes = lengths(flows) * weights
        upper = element.gradient.integrate(fluxes).sum()
        energy = element.gradient.integrate(stage.law.conjugate(fluxes)).sum()
        energy += stage.eps / 2 * element.sites.sum(density**2, element.masses)
        size = element.ranks.max(np.abs(potentials).max(initial=0.0))
        uncrossed(least, energy, size)
        lower = float(uncrossed(lower, upper, element.reach))
    repaired = Iterate(potentials, density, flows)
    error = relative_gap(least, energy, element.smallest_scale)
    return Certificate(repaired, energy, least, lower, upper, error, defect)


def certify_below(problem: Problem, stage: Stage, iterate: Iterate) -> Certificate:
    """The lower bounds alone, which need no solve. Collective."""
    potentials, least, lower = dual_bounds(problem, stage, iterate.potentials)
    scaled = replace(iterate, potentials=potentials)
    return Certificate(scaled, math.inf, least, lower, math.inf, math.inf)


def best_of_both(
    element: Element, old: Certificate, new: Certificate, *, newer_flows: bool
) -> Certificate:
    """At the limit: the better potentials, with the better flows or the newer ones."""
    above = new if newer_flows or new.energy <= old.energy else old
    below = new if new.lower_bound > old.lower_bound else old
    return replace(
        above,
        iterate=replace(above.iterate, potentials=below.iterate.potentials),
        energy_lower_bound=below.energy_lower_bound,
        lower_bound=float(uncrossed(below.lower_bound, above.upper_bound, element.reach)),
        error=relative_gap(below.energy_lower_bound, above.energy, element.smallest_scale),
    )


def _repaired(
    problem: Problem, laplace: System, density: Floats, flows: Floats
) -> tuple[Floats, float]:
    """Add the gradients that make the constraint hold to rounding. Also return what is left."""
    element, previous = problem.element, math.inf
    for repairs in itertools.count():
        defect = problem.defect(density, flows)
        size = element.unknowns.sum(np.abs(defect)).max()
        noise = size <= _LARGEST_DEFECT and (previous < math.inf or size <= 10 * _ROUNDING)
        if noise or repairs == _REPAIRS or not size < previous:
            break
        previous = size
        problem.balanced(defect)
        try:
            change = element.gradient(laplace.solve(defect, max(_ROUNDING / size, 1e-13)))
        except Breakdown:
            break
        flows = flows + (
            change if laplace.scales is None else laplace.scales[:, None, None] * change
        )
    return flows, float(size)


def dual_bounds(problem: Problem, stage: Stage, potentials: Floats) -> tuple[Floats, float, float]:
    """Shift and scale u to lower J. Return it, −J, and the dispersion's lower bound. Collective."""
    element, owned = problem.element, problem.element.unknowns.owned
    slopes = element.gradient.lengths(potentials)
    steepest, size = element.ranks.max([np.abs(x).max(initial=0.0) for x in (slopes, potentials)])
    if steepest < _NEARLY_FLAT * size:  # constants change no bound
        potentials = potentials - element.ranks.max(potentials.max(axis=0, initial=-np.inf))
        slopes = element.gradient.lengths(potentials)
    mean = problem.mean(potentials)
    steepest, highest = element.ranks.max([slopes.max(initial=0.0), mean.max(initial=-np.inf)])
    work = element.ranks.sum(np.vdot(problem.loads[:owned] * problem.weights, potentials[:owned]))
    if not np.isfinite([steepest, highest, work]).all():
        return potentials, -math.inf, 0.0
    lower_bound = max(0.0, (work - highest) / steepest) if steepest > 0 else 0.0

    level, penalty = highest, 0.0
    if stage.eps > 0:
        level = _water_level(element, mean, stage.eps, highest)
        excess = (mean - level).clip(min=0)
        penalty = element.sites.sum(excess**2, element.masses) / (2 * stage.eps)
    work -= level
    if steepest == 0:
        return potentials - level, work - penalty, lower_bound

    # J(θu) is a function of the one number x = θ max|∇u|, and cheap to minimise.
    power = stage.p < math.inf and element.gradient.integrate((slopes / steepest) ** stage.p).sum()
    x, value = stage.law.best_multiple(power, penalty / steepest**2, work / steepest)
    return (potentials - level) * (x / steepest), float(value), float(lower_bound)


def kantorovich_bounds(element: Element, potentials: Floats, differences: Floats) -> Floats:
    """For each column, the lower bound on W1 that its potential gives. Collective."""
    steepest = element.ranks.max(element.gradient.lengths(potentials).max(axis=0, initial=0.0))
    centred = (
        potentials
        - element.sites.sum(element.at_sites(potentials), element.masses) / element.measure
    )
    work = element.unknowns.sum(centred * differences).clip(min=0)
    return work / np.where(steepest > 0, steepest, np.inf)


def _water_level(element: Element, mean: Floats, eps: float, highest: float) -> float:
    """The level c at which (Σλu − c)₊/ε has mass 1, by Newton's method from below."""
    depths, masses = highest - mean[: element.sites.owned], element.masses[: element.sites.owned]
    depth = math.inf
    while True:
        area, volume = element.ranks.sum([masses.sum(), masses @ depths])
        previous, depth = depth, (eps + volume) / area
        if depth >= previous:
            return highest - depth
        depths, masses = depths[depths <= depth], masses[depths <= depth]
