"""The bracket of the least dispersion of the continuous problem, and where its width arises.

Quadratic potentials are feasible for the continuous dual, and bound it from below. Raviart–Thomas
flows carry the median to the samples' cell means; with what it costs to go on from there to the
samples themselves, they bound it from above. Both hold for any iterate that has a certificate.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdemedian.domains.simplices import halved, longest_edges
from pdemedian.fem.bounds.certificate import Certificate, relative_gap, uncrossed
from pdemedian.fem.elements.element import Element
from pdemedian.fem.elements.mixed import Mixed
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.polynomials import mean_weights
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats

# A cell's diameter over this bounds its Poincaré constant: Payne and Weinberger (1960) for convex
# cells, and Laugesen and Siudeja (2010) for triangles.
_POINCARE = {1: math.pi, 2: 3.8317, 3: math.pi}
_HALVINGS = {1: 3, 2: 2, 3: 1}
_ROUNDING = 1e-12
_ON_BIAS, _ON_NOISE = 2.0, 3.0  # factors of safety in the estimate of the quadrature's error

Side = tuple[Element, Certificate]


@dataclass(frozen=True, eq=False)
class Bracket:
    """On the scaled domain. `indicators` (cells,) sum to its width, if it has both ends."""

    lower: float = 0.0
    upper: float = math.inf
    indicators: Floats | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)


def flow_costs(mixed: Mixed, samples: list[Moments], flows: Floats) -> Floats:
    """(cells, N): at least what each cell adds to W1 from the median to each sample."""
    geometry, radii = mixed.geometry, mixed.radii
    offsets, volumes = mixed.metric.offsets(), geometry.volumes
    gram = offsets @ offsets.swapaxes(1, 2)
    poincare = longest_edges(offsets) / _POINCARE[geometry.dimension]
    costs, carried = np.empty(flows.shape[:2]), volumes[:, None] * _mean_lengths(mixed, flows)
    for i, sample in enumerate(samples):
        z, mass, rest = flows[:, i], sample.values.sum(axis=(1, 2)), _less_mean(sample)
        # Any coupling of the sample with its mean will do, such as the independent one.
        spread = np.einsum("cab,cab->c", sample.values, gram) + mass * radii**2
        costs[:, i] = carried[:, i] + np.sqrt((mass * spread).clip(min=0))
        if sample.squares is None:
            continue
        # With g the sample less its mean: send g through the centre, or add ∇φ for −Δφ = g.
        variance = (sample.squares - mass**2 / volumes).clip(min=0)
        through_centre = carried[:, i] + radii * np.sqrt(volumes * variance)
        along = np.einsum("ca,cad,cd->c", rest.sum(axis=2), offsets, z[:, :-1])
        along += z[:, -1] / (2 * radii) * np.einsum("cab,cab->c", rest, gram)
        square = volumes * lengths(z) ** 2 + 2 * along + poincare**2 * variance
        costs[:, i] = np.min(
            [costs[:, i], through_centre, np.sqrt(volumes * square.clip(min=0))], 0
        )
    return costs if mixed.metric.spread is None else costs * mixed.metric.spread[:, 1:]


def _mean_lengths(mixed: Mixed, flows: Floats) -> Floats:
    """At least the mean of |σ| on each cell: its root mean square on each of several pieces."""
    d, offsets = mixed.dimension, mixed.metric.offsets()
    shapes = np.eye(d + 1)[None]
    for _ in range(_HALVINGS[d]):
        shapes = halved(shapes)
    # |σ|² = |σ̄|² + 2 c σ̄·y + c² |y|², with y = x − x_T and c = div σ/d.
    means, c = flows[:, :, :-1], flows[:, :, -1] / mixed.radii[:, None]
    gram = (offsets @ offsets.swapaxes(1, 2)).reshape(-1, (d + 1) ** 2)
    constant, linear = lengths(means) ** 2, 2 * c[:, :, None] * (means @ offsets.swapaxes(1, 2))
    total = np.zeros(flows.shape[:2])
    for shape in shapes:
        second = gram @ (shape.T @ mean_weights(2, d + 1) @ shape).ravel()
        total += np.sqrt(
            (constant + linear @ shape.mean(axis=0) + c**2 * second[:, None]).clip(min=0)
        )
    return total / len(shapes)


def bracket(
    samples: list[Moments],
    nodal: Floats,
    weights: Floats,
    above: Side,
    below: Side | None,
) -> Bracket:
    """From the run's element, and from the one that certifies it if there is one. Collective.

    `nodal` (nodes, N) holds the loads of the hat functions.
    """
    (element, best), (conforming, lowest) = above, below or above
    geometry, ranks, u = element.geometry, element.ranks, lowest.iterate.potentials
    sizes, spread = conforming.gradient.lengths(u), conforming.metric.spread
    steepest = ranks.max(sizes.max(initial=0.0))
    potentials = conforming.fields(lowest.iterate).potentials
    at_corners = potentials.of_degree(1, geometry.dimension + 1) / (steepest or 1.0)
    doubts = _doubts(geometry, samples, nodal, weights, at_corners)
    doubt = ranks.sum(doubts.sum())
    lower = 0.0 if isinstance(conforming, Mixed) else lowest.lower_bound
    if spread is not None and lower > 0:  # the potentials must respect the least cost in each cell
        lower *= steepest / ranks.max((sizes / spread[:, :1]).max(initial=0.0))
    if not (isinstance(element, Mixed) and math.isfinite(best.upper_bound)):
        return Bracket(max(0.0, lower * (1 - _ROUNDING) - doubt))

    if all(sample.identity == samples[0].identity for sample in samples):
        return Bracket(0.0, 0.0, None if below is None else np.zeros(geometry.cells.size))
    indicators = flow_costs(element, samples, best.iterate.flows) @ weights
    upper = ranks.sum(indicators.sum())
    lower = float(uncrossed(lower, upper, element.reach))
    ends = max(0.0, lower * (1 - _ROUNDING) - doubt), upper * (1 + _ROUNDING) + doubt
    if below is None:
        return Bracket(*ends)
    indicators = (indicators - _gains(samples, weights, above, below)).clip(min=0)
    if element.metric.spread is not None:
        # The lower bound may use a cheap part of a cell that the flows above never visit.
        used = lengths(lowest.iterate.flows).reshape(len(indicators), -1, len(weights)) @ weights
        missed = geometry.volumes * used.mean(axis=1) * (1 / element.metric.spread[:, 0] - 1)
        if (total := ranks.sum(missed.sum())) > 0 and upper > lower:
            share = min(0.5, total / (upper - lower))
            indicators = (1 - share) * indicators + share * (upper - lower) / total * missed
    widened = (lower - ends[0] + ends[1] - upper) / doubt * doubts if doubt else 0.0
    return Bracket(*ends, indicators + widened)


def distance_brackets(samples: list[Moments], above: Side, below: Side) -> Floats:
    """(N, 2): W1 from the median that was found to each sample's moments. Collective."""
    (mixed, best), (quadratic, lowest) = above, below
    assert isinstance(mixed, Mixed)
    potentials, geometry = quadratic.fields(lowest.iterate).potentials, mixed.geometry
    median = geometry.volumes * best.iterate.density
    lower = [np.vdot(potentials.values[..., i], sample.values) for i, sample in enumerate(samples)]
    lower -= median @ potentials.of_degree(0, geometry.dimension + 1)
    upper = flow_costs(mixed, samples, best.iterate.flows).sum(axis=0)
    return geometry.ranks.sum(np.column_stack([lower, upper])).clip(min=0)


def _gains(samples: list[Moments], weights: Floats, above: Side, below: Side) -> Floats:
    """The lower bound by cells, Σ λ_i (∫σ_i·∇u_i + ∫u_i (ν_i − its mean) + ∫u_i ν)."""
    (mixed, best), (quadratic, lowest) = above, below
    assert isinstance(mixed, Mixed)
    means, potentials = (
        mean_weights(2, mixed.dimension + 1),
        quadratic.fields(lowest.iterate).potentials,
    )
    flows = mixed.at_corners(best.iterate.flows)
    slopes = quadratic.gradient(lowest.iterate.potentials).reshape(flows.shape)
    gains = np.einsum("ab,cand,cbnd,n->c", means, flows, slopes, weights, optimize=True)
    if mixed.metric.spread is not None:
        gains *= mixed.metric.spread[:, 0]
    gains += best.iterate.density * (potentials.of_degree(0, len(means)) @ weights)
    gains *= mixed.geometry.volumes
    for i, sample in enumerate(samples):
        gains += weights[i] * np.einsum("cab,cab->c", potentials.values[..., i], _less_mean(sample))
    return gains


def _less_mean(sample: Moments) -> Floats:
    """The moments of the sample less its mean on each cell."""
    values = sample.values
    return values - values.sum(axis=(1, 2), keepdims=True) * mean_weights(2, values.shape[1])


def _doubts(
    geometry: Geometry, samples: list[Moments], nodal: Floats, weights: Floats, potentials: Floats
) -> Floats:
    """By cells, how much the errors of the moments may move the dispersion. Collective.

    To first order that is Σ λ_i ∫u_i dδ_i, for 1-Lipschitz `potentials` at the cells' corners.
    """
    nodes, corners = geometry.nodes, geometry.corners
    doubts = sum(w * sample.slack for w, sample in zip(weights, samples, strict=True))
    doubts = geometry.volumes * doubts / geometry.measure
    cells_at = nodes.scatter(corners, np.ones(corners.shape)).clip(min=1)
    for i, sample in enumerate(samples):
        if sample.doubts is None:
            continue
        u = nodes.scatter(corners, potentials[:, :, i]) / cells_at
        u -= nodes.sum(u, nodal[:, i])
        bias = np.abs(nodes.sum(sample.doubts[:, :2], u)).max()
        noise = sample.doubts[:, 2] * (u**2 + geometry.masses ** (2 / geometry.dimension))
        if (variance := nodes.sum(noise)) > 0:
            size = weights[i] * (_ON_BIAS * bias + _ON_NOISE * math.sqrt(variance))
            doubts += size / variance * (noise / cells_at)[corners].sum(axis=1)
    return doubts
