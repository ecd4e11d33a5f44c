"""Finitely supported measures: what the small solvers take and return, and their certificate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from pdemedian.grid.box import Grid
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.placement import placed_together
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

_SIMPLEX_STEPS = 100_000_000


@dataclass(frozen=True, eq=False)
class DiscreteResult:
    """A probability measure of n atoms, in the samples' unit of length. Not collective.

    Attributes:
        points: of shape (n, d).
        masses: of shape (n,), with sum 1.
        dispersion: its own Σ λ_i W1, or Σ λ_i W2² for a barycenter.
        lower_bound: the optimum lies between this and `dispersion`.
        converged: whether the method met its stopping test.

    Example:
        >>> pm.reference.geometric_median([[0, 0], [1, 0], [5, 0]]).masses.tolist()
        [1.0]
    """

    points: Floats
    masses: Floats
    dispersion: float
    lower_bound: float
    converged: bool


class Atoms(NamedTuple):
    points: Floats  # (n, d)
    masses: Floats  # (n), positive, with sum 1


@dataclass(frozen=True, eq=False)
class DiscreteProblem:
    """The samples of positive weight, and the points where the answer may have mass."""

    samples: list[Atoms]
    weights: Floats
    support: Floats

    @property
    def pairs(self) -> int:
        """The number of entries in all transport plans."""
        return len(self.support) * sum(len(sample.masses) for sample in self.samples)

    def costs(self, *, squared: bool = False) -> list[Floats]:
        metric = "sqeuclidean" if squared else "euclidean"
        return [cdist(self.support, sample.points, metric) for sample in self.samples]

    def certified(
        self, masses: Floats, potentials: Sequence[Floats], costs: Sequence[Floats], converged: bool
    ) -> DiscreteResult:
        """Measure `masses` exactly, and bound the optimum by any `potentials` on the samples."""
        import ot

        masses = np.maximum(masses, 0)
        masses /= masses.sum()
        upper, lower, cheapest = 0.0, 0.0, np.zeros(len(masses))
        for weight, sample, potential, cost in zip(
            self.weights, self.samples, potentials, costs, strict=True
        ):
            scale = cost.max() or 1.0  # the network simplex has absolute tolerances
            plan, log = ot.emd(masses, sample.masses, cost / scale, _SIMPLEX_STEPS, log=True)
            if log["warning"]:
                raise RuntimeError(f"the exact transport failed: {log['warning']}")
            upper += weight * np.vdot(plan, cost)
            lower += weight * potential @ sample.masses
            cheapest += weight * (cost - potential).min(axis=1)
        lower = max(lower + cheapest.min(), 0.0)
        return DiscreteResult(self.support, masses, float(upper), float(lower), converged)


def discrete_problem(
    samples: Sequence[Points | Image], weights: ArrayLike | None, support: ArrayLike | None = None
) -> DiscreteProblem:
    """Without `support`, take every point and pixel centre of the samples, with mass or not."""
    weights = normalised_weights(weights, len(samples))
    located = [_located(sample) for sample in placed_together(samples)]
    places = [points for points, _ in located]
    if support is not None:
        places.append(Points(np.asarray(support), name="the support").coordinates)
    dimensions = sorted({points.shape[1] for points in places})
    if len(dimensions) > 1:
        raise InputError(f"the points must have one dimension, not {dimensions}")
    atoms = [
        Atoms(points[masses > 0], masses[masses > 0] / masses.sum())
        for (points, masses), weight in zip(located, weights, strict=True)
        if weight > 0
    ]
    candidates = np.unique(np.concatenate(places), axis=0) if support is None else places[-1]
    return DiscreteProblem(atoms, weights[weights > 0], candidates)


def _located(sample: Points | Image) -> tuple[Floats, Floats]:
    if isinstance(sample, Points):
        return sample.coordinates, sample.masses()
    if not isinstance(sample, Image):
        raise InputError(f"a discrete sample is Points or an Image, not {type(sample)}")
    masses = sample.by_axis()
    return Grid.over(np.asarray(sample.box), masses.shape).centres(), masses.ravel()
