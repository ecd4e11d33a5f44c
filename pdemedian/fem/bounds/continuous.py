"""The bracket of the least dispersion of the continuous problem, and where its width arises.

Conforming potentials are feasible for the continuous dual, and bound it from below. Conforming
flows, with what it costs to go on to the samples themselves, bound it from above. Each element
says which it has. Both hold for any iterate that has a certificate.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from pdemedian.fem.bounds.certificate import Certificate, relative_gap
from pdemedian.fem.bounds.margins import Margins, margins
from pdemedian.fem.elements.element import Element
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, rule
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats

_MOST_FOR_CHEAP_PARTS = 0.5  # of the indicators

Side = tuple[Element, Certificate]
_KNOWN_COSTS: WeakKeyDictionary[Certificate, dict[tuple, Floats]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Bracket:
    """On the scaled domain.

    Attributes:
        indicators: (cells,), which sum to its width, if it has both ends.
        distances: (N, 2), the brackets of W1 from the median that was found to each sample. Their
            weighted mean lies within this one.
        lasting: the part of its width that no refinement removes.
        median_unit: of the energy's: the gap at which the median's relative error may be 1.
        flow_error: of the energy's: at least the flows' relative error.
    """

    lower: float = 0.0
    upper: float = math.inf
    indicators: Floats | None = None
    distances: Floats | None = None
    lasting: float = 0.0
    median_unit: float = 0.0
    flow_error: float = math.inf

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)

    @property
    def median_error(self) -> float:
        return math.sqrt(self.gap / self.median_unit) if self.median_unit else math.inf


def bracket(
    samples: list[Moments], nodal: Floats, weights: Floats, above: Side, below: Side | None
) -> Bracket:
    """From the run's element, and from the one that certifies it if there is one. Collective.

    `nodal` (nodes, N) holds the loads of the hat functions.
    """
    (element, best), (conforming, lowest) = above, below or above
    ranks, u = element.ranks, lowest.iterate.potentials
    steepest = ranks.max(conforming.gradient.lengths(u).max(initial=0.0))
    fields = conforming.fields(lowest.iterate)
    at_corners = fields.potentials.of_degree(1, element.dimension + 1) / (steepest or 1.0)
    has_upper = element.proves == "upper" and math.isfinite(best.upper_bound)
    around = margins(element, samples, nodal, at_corners, best.defect if has_upper else 0.0)
    lower = lowest.lower_bound * conforming.proved_share(u)
    if not has_upper:
        return Bracket(around.of_mean(weights, lower, math.inf)[0])

    costs = _flow_costs(samples, above, abs(best.upper_bound - lower))
    ends = around.of_mean(weights, lower, ranks.sum(costs.sum(axis=0)) @ weights)
    if ends[0] > ends[1]:
        raise RuntimeError(f"a fault in pdemedian: the lower bound {ends[0]} is above {ends[1]}")
    if all(sample.identity == samples[0].identity for sample in samples):
        ends = 0.0, 0.0
    if below is None:
        return Bracket(*ends)
    found = element.fields(best.iterate)
    parts = (costs @ weights - gains(samples, weights, element, found, fields.potentials)).clip(
        min=0
    )
    indicators = _with_cheap_parts(parts, weights, element, lowest) + around.doubts @ weights * 2
    indicators *= (ends[1] - ends[0]) / (ranks.sum(indicators.sum()) or 1.0)
    distances = _distances(samples, element, found, fields, costs, around)
    return Bracket(*ends, indicators, distances, around.lasting(weights, ends[1]))


def _flow_costs(samples: list[Moments], above: Side, loss: float) -> Floats:
    """Kept, since the same flows are bracketed before the lower bound is solved for and after."""
    (element, best), rounded = above, loss and math.ldexp(1.0, math.frexp(loss)[1])
    known, key = _KNOWN_COSTS.setdefault(best, {}), (element, rounded, *samples)
    if key not in known:
        known[key] = element.flow_costs(samples, best.iterate, rounded)
    return known[key]


def _distances(
    samples: list[Moments],
    element: Element,
    found: Fields,
    below: Fields,
    costs: Floats,
    around: Margins,
) -> Floats:
    potentials, geometry = below.potentials, element.geometry
    lower = [np.vdot(potentials.values[..., i], sample.values) for i, sample in enumerate(samples)]
    hats, shares = rule(geometry.dimension, found.density.degree + 2)
    median = np.outer(geometry.volumes, shares) * found.density.at(hats)
    lower -= np.tensordot(median, potentials.at(hats))
    return np.column_stack(around.of_each(*geometry.ranks.sum([lower, costs.sum(axis=0)])))


def gains(
    samples: list[Moments], weights: Floats, element: Element, found: Fields, u: Piecewise
) -> Floats:
    """The work by cells, Σ λ_i (∫u_i dν_i + ∫div(u_i σ_i)), whose last part sums to 0."""
    slopes, (hats, shares) = (
        element.metric.hat_slopes(),
        rule(element.dimension, found.flows.degree + 1),
    )
    mapped, work = element.metric.mapped(found.flows.values), np.zeros(len(slopes))
    for i, sample in enumerate(samples):
        own, flow = Piecewise(u.values[..., i], 2), Piecewise(mapped[..., i, :], found.flows.degree)
        outflow = np.einsum("cqx,cqx->cq", flow.at(hats), own.gradient(slopes).at(hats))
        outflow += own.at(hats) * flow.divergence(slopes).at(hats)
        work += weights[i] * (
            np.einsum("cab,cab->c", own.values, sample.values)
            + element.geometry.volumes * (outflow @ shares)
        )
    return work


def _with_cheap_parts(
    parts: Floats, weights: Floats, element: Element, lowest: Certificate
) -> Floats:
    """The lower bound may use a cheap part of a cell that the flows above never visit."""
    if (spread := element.metric.spread) is None:
        return parts
    cones = element.dimension + 1
    used = (lengths(lowest.iterate.flows) @ weights).reshape(len(parts), cones).mean(axis=1)
    missed = element.geometry.volumes * used * (1 / spread[:, 0] - 1)
    total, width = element.ranks.sum([missed.sum(), parts.sum()])
    if not min(total, width) > 0:
        return parts
    share = min(_MOST_FOR_CHEAP_PARTS, total / width)
    return (1 - share) * parts + share * width / total * missed
