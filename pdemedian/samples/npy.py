"""NumPy's `.npy` files, never unpickled."""

import tokenize
import warnings
from pathlib import Path

import numpy as np

from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError


def read_npy(path: Path, most_values: int) -> Floats:
    try:
        # Mapped, so that a header that claims too much allocates nothing.
        with warnings.catch_warnings(action="ignore"):
            array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, OSError, OverflowError, SyntaxError, tokenize.TokenError) as e:
        raise InputError(f"{path}: truncated, or not a .npy array of numbers: {e}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {array.dtype} values, not real numbers")
    if array.size > most_values:
        raise InputError(f"{path}: {array.size:,} values are over the limit of {most_values:,}")
    return np.array(array, dtype=float)
