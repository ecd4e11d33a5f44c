"""The bracket of the continuous problem's least energy at any p and ε, and what it says of fields.

For continuous potentials and flows that carry the samples exactly, −J ≤ min D ≤ D. With Γ the
difference, D's convexity puts the median within √(2Γ/ε) of the true one.
"""

import math
from dataclasses import replace

import numpy as np

from pdemedian.fem.bounds.continuous import Bracket, Side, gains
from pdemedian.fem.bounds.margins import margins
from pdemedian.fem.elements.carrying import Powers, flow_powers
from pdemedian.fem.elements.element import Element
from pdemedian.fem.energy import Stage
from pdemedian.fem.geometry import integrals
from pdemedian.fem.geometry.polynomials import Piecewise, rule
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats

_LOSS = 0.3  # of the width, for each kind of integral. They lose far less than they may


def energy_bracket(
    samples: list[Moments], nodal: Floats, weights: Floats, stage: Stage, above: Side, below: Side
) -> Bracket:
    """From flows that converge, and continuous quadratic potentials. Collective."""
    (element, best), (conforming, lowest), law = above, below, stage.law
    ranks, volumes, found = element.ranks, element.geometry.volumes, element.fields(best.iterate)
    is_feasible = math.isfinite(best.energy)
    width = max(abs(best.energy - lowest.energy_lower_bound), best.error * best.energy)
    tolerance = _LOSS * (width if is_feasible else abs(lowest.energy_lower_bound)) / element.measure
    u = conforming.fields(lowest.iterate).potentials
    u, steepest, convex, lower = _best_multiple(conforming, samples, weights, stage, u, tolerance)

    at_corners = u.of_degree(1, u.values.shape[1]) / (steepest or 1.0)
    around = margins(element, samples, nodal, at_corners, best.defect if is_feasible else 0.0)
    around = around.times(steepest)
    if not is_feasible:
        return Bracket(around.of_mean(weights, lower, math.inf)[0])
    prices, given = law.conjugate(weights), (element.metric, volumes, samples, found)
    allowed = tolerance / len(weights) / prices
    powers = flow_powers(*given, law.q, allowed)
    hats, shares = rule(element.dimension, 2)
    squares = volumes * (found.density.at(hats) ** 2 @ shares)
    costs = powers.whole @ prices + stage.eps / 2 * squares
    ends = around.of_mean(weights, lower, ranks.sum(costs.sum()))
    if ends[0] > ends[1]:
        raise RuntimeError(f"a fault in pdemedian: the energy {ends[1]} is below {ends[0]}")
    if math.isinf(ends[1]):
        return Bracket(*ends)

    parts = (costs + convex - gains(samples, weights, element, found, u)).clip(min=0)
    parts += 2 * around.doubts @ weights
    parts *= (ends[1] - ends[0]) / (ranks.sum(parts.sum()) or 1.0)
    bracket = Bracket(*ends, parts, lasting=around.lasting(weights, ends[1]))
    # The gap at which the bound on the median would be 1.
    unit = stage.eps / 2 * ranks.sum(squares.sum()) / (ends[1] or 1.0)
    return replace(
        bracket, median_unit=unit, flow_error=_flow_error(element, stage, prices, powers, ends)
    )


def _best_multiple(
    conforming: Element,
    samples: list[Moments],
    weights: Floats,
    stage: Stage,
    u: Piecewise,
    tolerance: float,
) -> tuple[Piecewise, float, Floats, float]:
    """That multiple of u, its steepest slope, J's convex terms by cells, and −J."""
    ranks, volumes, corners = conforming.ranks, conforming.geometry.volumes, u.values.shape[1]
    mean = u.values @ weights
    if not stage.eps:
        u = Piecewise(u.values - ranks.max(mean.max(initial=-np.inf)), 2)
    slopes = u.gradient(conforming.metric.hat_slopes())
    steepest = ranks.max(lengths(slopes.values).max(initial=0.0))
    work = ranks.sum(
        sum(w * np.vdot(u.values[..., i], samples[i].values) for i, w in enumerate(weights))
    )
    unit, law, even = steepest or 1.0, stage.law, np.full(len(volumes), tolerance)
    powers, penalties = np.zeros((2, len(volumes)))
    if stage.eps:
        allowed = 2 * stage.eps * even
        squares = integrals.positive_squares(mean[..., None], allowed)
        penalties = volumes * squares / (2 * stage.eps)
    if steepest == 0:
        return u, 0.0, penalties, work - ranks.sum(penalties.sum())
    if math.isfinite(stage.p):
        allowed = (
            even * stage.p / len(weights) / np.clip(np.float64(unit) ** stage.p, 1e-100, 1e100)
        )
        for own in np.moveaxis(slopes.of_degree(2, corners), 3, 0):
            powers += volumes * integrals.power_means(own / unit, stage.p, allowed)
    power, penalty = ranks.sum([powers.sum(), penalties.sum()])
    x, value = law.best_multiple(power, penalty / unit**2, work / unit)
    convex = penalties * (x / unit) ** 2 + law.c * powers * x**stage.p / stage.p
    return replace(u, values=u.values * (x / unit)), x, convex, value


def _flow_error(
    element: Element, stage: Stage, prices: Floats, powers: Powers, ends: tuple[float, float]
) -> float:
    """From the least curvature of |·|^q, by Hölder's inequality; and then without τ."""
    q = stage.law.q
    correction, size = (
        q * element.ranks.sum([x.sum(axis=0) @ prices for x in (powers.correction, powers.flow)])
    ) ** (1 / q)
    if math.isinf(stage.p) or size < 1e-100:
        return math.inf
    square = 2 * (stage.p - 1) * (ends[1] - ends[0]) * (2 * q * ends[1]) ** (2 / q - 1)
    return float((math.sqrt(square) + correction) / size)
