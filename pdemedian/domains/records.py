"""Runs of numbers in mesh files."""

import warnings

import numpy as np

from pdemedian.support.arrays import Floats, Ints


class DamagedError(ValueError):
    """The content of a file does not fit its own counts."""


def text_numbers(text: bytes | str) -> Floats:
    if not text.strip():
        return np.empty(0)
    try:
        # Older releases of NumPy only warn, and return the numbers before the fault.
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        raise DamagedError("it holds something that is not a number") from None


def whole_numbers(values: Floats) -> Ints:
    if (
        values.dtype.kind == "f"
        and not ((np.abs(values) < 2**53) & (values == values.round())).all()
    ):
        raise DamagedError("a count or a tag is not a whole number")
    return values.astype(np.int64)


def repeated_records(values: Ints, length: int, head: int) -> Ints:
    """The leading records of `length` values that all begin with the same `head` values."""
    available, window = len(values) // length, 16
    while True:
        # A growing window keeps the cost in proportion to the run, not to the rest of the file.
        window = min(4 * window, available)
        records = values[: window * length].reshape(window, length)
        differs = (records[:, :head] != values[:head]).any(axis=1)
        if differs.any():
            return records[: differs.argmax()]
        if window == available:
            return records
