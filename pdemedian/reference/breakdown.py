"""The breakdown point of a Wasserstein median: section 3 of arXiv 2307.01765."""

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.reference.line.pointwise_median import HALF_TOLERANCE
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import finite_array
from pdemedian.support.errors import InputError

_MOST_UNEQUAL_WEIGHTS = 40


def breakdown_point(weights: ArrayLike) -> float:
    """The least total weight of samples that can carry a median arbitrarily far.

    It is the smallest sum of normalised weights that reaches one half. This subset-sum problem is
    solved exactly for up to 40 positive weights, and for any number of equal ones.

    Not collective.

    Args:
        weights: the λ_i, of shape (N,).

    Returns:
        A share of the whole weight, from 0.5 to 1.

    Example:
        >>> pm.reference.breakdown_point([1, 1, 1, 1])
        0.5
    """
    shares = normalised_weights(weights, finite_array(weights, "weights").size)
    shares = shares[shares > 0]
    count = len(shares)
    if np.ptp(shares) == 0:
        return (count + 1) // 2 / count
    if count > _MOST_UNEQUAL_WEIGHTS:
        raise InputError(
            f"the breakdown point is computed for at most {_MOST_UNEQUAL_WEIGHTS} unequal weights, "
            f"not {count}: it lies between 0.5 and {0.5 + shares.max() / 2:.6g}"
        )
    first, second = _subset_sums(shares[: count // 2]), _subset_sums(shares[count // 2 :])
    partner = np.searchsorted(second, 0.5 - HALF_TOLERANCE - first)
    possible = partner < len(second)
    return max(float((first[possible] + second[partner[possible]]).min()), 0.5)


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return np.sort(sums)
