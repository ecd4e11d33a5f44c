"""Runs of numbers in mesh files, and what can be wrong with them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.errors import InputError
from pdemedian.support.limits import MAX_CELLS

NO_LINE_END = "the last line has no line end: check that the file is not truncated"


class DamagedError(ValueError):
    """The content of a file does not fit its own counts."""


class LimitError(Exception):
    """A file claims more than is allowed."""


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
    is_float = values.dtype.kind == "f"
    if is_float and not ((np.abs(values) < 2**53) & (values == values.round())).all():
        raise DamagedError("a count or a tag is not a whole number")
    return values.astype(np.int64)


def record_starts(lengths: Ints, count: int) -> Ints:
    """Where the first `count` records begin, and then where they end.

    `lengths[k]` is the length of a record if one began at k, and 0 if none can. The answer is
    shorter if the data ends exactly after fewer records.
    """
    end = len(lengths)
    stride = max(int(lengths[0]), 1) if end else 1
    starts = np.arange(0, end, stride)[:count]
    if (lengths[starts] == stride).all() and len(starts) * stride <= end:
        return np.append(starts, len(starts) * stride)
    # Follow the chain by doubling: after k rounds, `jump` skips 2^k records.
    jump = np.where(lengths > 0, np.minimum(np.arange(end) + lengths, end + 1), end + 1)
    jump, starts = np.append(jump, [end, end + 1]), np.zeros(1, dtype=np.int64)
    while len(starts) <= count and starts[-1] < end:
        starts, jump = np.append(starts, jump[starts]), jump[jump]
    starts = starts[: min(count, int(np.searchsorted(starts, end))) + 1]
    if starts[-1] > end:
        raise DamagedError(f"entry {len(starts) - 1:,} is incomplete, or of an unknown kind")
    return starts


def at_every_byte(data: bytes, layout: str) -> NDArray[Any]:
    """The binary number that begins at each byte of `data`, with zeros past its end."""
    return np.ndarray(len(data), layout, data + bytes(8), strides=1)


def check_total(claimed: int, found: int) -> None:
    if claimed != found:
        raise DamagedError(f"it claims {claimed:,} entries, but holds {found:,}")


def check_limit(count: float, what: str = "cells") -> None:
    """Call this with what a file claims, before its entries are read."""
    if count > MAX_CELLS:
        raise LimitError(f"it claims {count:,.0f} {what}, over the limit of {MAX_CELLS:,}")


@contextmanager
def refusing(name: object) -> Iterator[None]:
    """Turn what a parser raises on a bad file into an InputError."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except LimitError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: is too large for the memory at hand, or damaged") from None
    except (ValueError, LookupError, OverflowError, OSError, TypeError, SyntaxError) as error:
        place = "".join(getattr(error, "__notes__", []))
        raise InputError(f"{name}: truncated or damaged{place}: {error}") from None
