"""What it takes to carry a flow on to the sample itself, for flows that converge, at any power q.

On a cell, g is the sample less what the flow σ leaves there, and has no mass. A flow τ with
−div τ = g and no flux through the facets completes σ. All is in the coordinates of the cost.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import beta

from pdemedian.domains.simplices import longest_edges
from pdemedian.fem.geometry import integrals
from pdemedian.fem.geometry.metric import Metric
from pdemedian.fem.geometry.polynomials import Fields, Piecewise, mean_weights, rule
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.arrays import Floats, Ints

# A cell's diameter over this bounds its Poincaré constant: Payne and Weinberger (1960) for convex
# cells, and Laugesen and Siudeja (2010) for triangles.
POINCARE = {1: math.pi, 2: 3.8317, 3: math.pi}
_FLOOR = 2.0  # times |τ|: a weaker flow gives no direction that τ could be measured along
_STEADY = 0.1  # the least |σ|² over the most, on a piece where a can follow it
_CANCELLED = 1e-15  # of ∫f², by rounding in ‖g‖²


@dataclass(frozen=True, eq=False)
class Powers:
    """(cells, N) integrals of q-th powers, at the true cost."""

    whole: Floats  # at least that of σ + τ
    correction: Floats  # at least that of τ
    flow: Floats  # at most that of σ


def flow_powers(
    metric: Metric,
    volumes: Floats,
    samples: list[Moments],
    found: Fields,
    q: float,
    tolerance: Floats,
) -> Powers:
    """`tolerance` (N,) is what the bounds may lose, for each unit of volume."""
    corners = metric.slopes.shape[1] + 1
    flows = Piecewise(metric.mapped(found.flows.values), found.flows.degree)
    divergences = flows.divergence(metric.hat_slopes()).of_degree(1, corners)
    left = found.density.of_degree(1, corners)[:, :, None] - divergences
    columns = [
        _Cells(metric, volumes, flows.of_degree(2, corners)[..., i, :], q).powers(
            sample, left[..., i], np.full(len(volumes), tolerance[i])
        )
        for i, sample in enumerate(samples)
    ]
    least, most = (1.0, 1.0) if metric.spread is None else metric.spread.T[:, :, None]
    whole, correction, flow = np.stack(columns, axis=2) * volumes[:, None]
    return Powers(whole * most**q, correction * most**q, flow * least**q)


@dataclass(frozen=True, eq=False)
class _Cells:
    """One flow, by its Bernstein coefficients `z`. The methods give means over each cell."""

    metric: Metric
    volumes: Floats
    z: Floats
    q: float

    def powers(self, sample: Moments, left: Floats, tolerance: Floats) -> Floats:
        """As in `Powers`. `left` is what the flow leaves, at the corners."""
        d, q, offsets = self.z.shape[1] - 1, self.q, self.metric.offsets()
        poincare, pairs = longest_edges(offsets) / POINCARE[d], mean_weights(2, d + 1)
        moments = sample.values / self.volumes[:, None, None]
        if sample.squares is None:  # spread the points evenly, and go on from there
            rest = left - left.mean(axis=1, keepdims=True)
            size = poincare * np.sqrt(((rest @ pairs) * rest).sum(axis=1)) + self._spreading(
                moments
            )
            flow, high = self._bounds(self.z, size, tolerance)[0][:, :2].T
            return np.array([(high ** (1 / q) + size) ** q, size**q, flow])

        square = sample.squares / self.volumes * (1 + _CANCELLED)
        square += ((left @ pairs - 2 * moments.sum(axis=2)) * left).sum(axis=1)
        size = poincare * np.sqrt(square.clip(min=0))  # the root mean square of τ, at most
        hats, weights = rule(d, 4)
        g = moments - np.einsum(
            "cq,q,qa,qb->cab", left @ hats.T, weights, hats, hats, optimize=True
        )
        values = Piecewise(self.z, 2).at(hats)
        scale = np.maximum(lengths(values), _FLOOR * size[:, None]).clip(min=1e-150) ** (q - 2)

        # For any φ, ∫n·τ ≤ ∫gφ + ‖n − ∇φ‖ ‖τ‖. First n = σ, under the root mean square of σ + τ.
        along, slopes = self._fitted(values, g)
        misfit = lengths(values - Piecewise(slopes, 2).at(hats)) ** 2 @ weights
        square = lengths(values) ** 2 @ weights + 2 * (along + np.sqrt(misfit) * size) + size**2
        # Then n = a^(q−2) σ, with the tangent of the concave s^(q/2) at a² ≈ |σ|².
        along, slopes = self._fitted(values * scale[:, :, None], g)
        means, most = self._bounds(np.concatenate([self.z, slopes], axis=3), size, tolerance)
        flow, high, tangent, misfit, _ = means.T
        tangent += q * (along + np.sqrt(misfit) * size + most[:, 4] * size**2 / 2)
        whole = np.min(
            [square.clip(min=0) ** (q / 2), tangent, (high ** (1 / q) + size) ** q], axis=0
        )
        return np.array([whole.clip(min=0), size**q, flow])

    def _spreading(self, moments: Floats) -> Floats:
        """The q-th mean of the flow that spreads points evenly over their cells, along rays."""
        d, q, offsets = self.z.shape[1] - 1, self.q, self.metric.offsets()
        mass, gram = moments.sum(axis=(1, 2)), offsets @ offsets.swapaxes(1, 2)
        # The mass times the sum of the squared distances from a point to the corners.
        apart = mass * np.trace(gram, axis1=1, axis2=2) + (d + 1) * (moments * gram).sum(
            axis=(1, 2)
        )
        if not has_finite_energy(d, q):
            return np.where(mass > 0, np.inf, 0.0)
        return beta(q / d - q + 1, q + 1) ** (1 / q) / d * np.sqrt((mass * apart / d).clip(min=0))

    def _fitted(self, values: Floats, g: Floats) -> tuple[Floats, Floats]:
        """For the quadratic φ whose gradient is nearest to `values`: the mean of gφ, and ∇φ."""
        corners, offsets = self.z.shape[1], self.metric.offsets()
        along_edges = values @ (offsets[:, 1:] - offsets[:, :1]).swapaxes(1, 2)
        fit = _least_squares(corners - 1)
        phi = (along_edges.reshape(-1, fit.shape[1]) @ fit.T).reshape(-1, corners, corners)
        slopes = Piecewise(2 * phi @ self.metric.hat_slopes(), 1)
        return (phi * g).sum(axis=(1, 2)), slopes.of_degree(2, corners)

    def _bounds(self, field: Floats, size: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """Two on |σ|^q; and if `field` also has ∇φ, the tangent, |n − ∇φ|² and a^(q−2)."""
        r, axes = self.q / 2, self.z.shape[3]

        def judge(pieces: Floats, cells: Ints) -> tuple[Floats, Floats]:
            s = integrals.Squares.of(pieces[:, :, :axes], 2)
            low, high = s.mean_power(r)
            if pieces.shape[2] == axes:
                return np.column_stack([low, high]), high - low
            # a is |σ| itself where that is strong and steady, and constant on the piece elsewhere.
            tau, floor = size[cells], ((_FLOOR * size[cells]) ** 2).clip(min=1e-300)
            is_steady, middle = (
                s.least > np.maximum(floor, s.most * _STEADY),
                np.maximum(s.mean, floor),
            )
            ends, weight = np.where(is_steady, [s.least, s.most], middle), middle ** (r - 1)
            tangent = np.where(is_steady, high, middle**r + r * weight * (s.mean - middle))
            # The weight is convex in s, so it is furthest from its tangent at an end of the range.
            slope = is_steady * (r - 1) / middle
            drift = (ends ** (r - 1) - weight * (1 + slope * (ends - middle))).max(
                axis=0
            ) * np.sqrt(s.mean)
            apart = (
                weight * (1 + slope * s.excess) * s.values
                - integrals.at_points(pieces[:, :, axes:], 12)[0]
            )
            misfit = np.sqrt(integrals.mean_square(apart, s.weights))
            doubt = np.where(s.mean > floor, tangent, high) - low + tau * drift
            return np.column_stack(
                [low, high, tangent, (misfit + drift) ** 2, ends[0] ** (r - 1)]
            ), doubt

        return integrals.over_pieces(field, judge, tolerance)


def has_finite_energy(d: int, q: float) -> bool:
    """Whether a point has, in d dimensions: p > d."""
    return q / d - q + 1 > 1e-12


@cache
def _least_squares(d: int) -> Floats:
    """From derivatives along the edges from corner 0, at the points of `rule(d, 4)`, to φ."""
    (hats, weights), units = rule(d, 4), np.eye((d + 1) ** 2).reshape(-1, d + 1, d + 1)
    slopes = hats @ (units + units.swapaxes(1, 2))
    roots = np.sqrt(weights).repeat(d)
    table = (slopes[:, :, 1:] - slopes[:, :, :1]).reshape(len(units), -1) * roots
    return np.linalg.pinv(table.T, 1e-10) * roots
