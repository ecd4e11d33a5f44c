"""Checks on the numbers and boxes that users pass."""

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown


def real_array(values: ArrayLike, what: str) -> Floats:
    """`values` as float64. Text, complex numbers, masked entries and ragged lists are refused."""
    if np.ma.is_masked(values):
        raise InputError(f"{what} has masked entries: fill them first")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            with np.errstate(all="ignore"):
                return np.asarray(array, dtype=float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be real numbers in rows of one length, not {shown(values)}")


def finite_array(values: ArrayLike, what: str) -> Floats:
    if not np.isfinite(array := real_array(values, what)).all():
        raise InputError(f"{what} must be finite")
    return array


def finite_numbers(values: ArrayLike, count: int, what: str) -> Floats:
    array = real_array(values, what)
    if array.shape != (count,) or not np.isfinite(array).all():
        raise InputError(f"{what} must be {count} finite numbers, not {shown(values)}")
    return array


def positive_number(value: ArrayLike, what: str) -> float:
    array = real_array(value, what)
    if array.shape != () or not 0 < array < np.inf:
        raise InputError(f"{what} must be a positive, finite number, not {shown(value)}")
    return float(array)


def checked_box(box: ArrayLike, dimension: int, what: str) -> tuple[float, ...]:
    """The lower corner followed by the upper one."""
    layout = ", ".join(axis + end for end in "01" for axis in "xyz"[:dimension])
    corners = finite_numbers(box, 2 * dimension, f"{what} [{layout}]")
    if not (corners[:dimension] < corners[dimension:]).all():
        raise InputError(
            f"{what} must be [{layout}], the lower corner and then the upper, not {shown(box)}"
        )
    return tuple(corners.tolist())
