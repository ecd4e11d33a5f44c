"""The weights λ of the samples."""

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError


def normalised_weights(weights: ArrayLike | None, count: int) -> Floats:
    """Return `count` non-negative weights that sum to 1, equal if none are given."""
    if count == 0:
        raise InputError("there are no samples: a median needs at least one")
    if weights is None:
        return np.full(count, 1 / count)
    try:
        values = np.atleast_1d(np.array(weights, dtype=float))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"weights must be numbers, not {weights!r}") from None
    if values.shape != (count,):
        raise InputError(f"{values.size} weights were given for {count} samples")
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if bad.size:
        raise InputError(
            f"the weight of sample {bad[0] + 1} is {values[bad[0]]:g}: "
            "weights must be finite and not negative"
        )
    if not values.any():
        raise InputError("all weights are zero: at least one must be positive")
    values /= values.max()  # so that the sum cannot overflow
    return values / values.sum()
