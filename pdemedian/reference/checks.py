"""Checks on the arrays that callers hand to the reference solvers."""

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.samples.kinds import Points
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError


def finite_array(values: ArrayLike, what: str) -> Floats:
    array = real_array(values, what)
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite")
    return array


def point_masses(sample: Points) -> Floats:
    return np.ones(len(sample.coordinates)) if sample.weights is None else sample.weights
