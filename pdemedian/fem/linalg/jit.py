"""Numba settings for the per-cell kernels."""

from pdemedian.support.compiling import F, cached_jit
from pdemedian.support.compiling import inline as inline

_MAKE_ARRAYS = {"empty", "zeros", "full"}


def kernel(function: F) -> F:
    """Compile on first use, with IEEE division, keeping the code on disk where that is possible.

    Counting references is slow to compile, so it is left out unless `function` itself calls
    `np.empty`, `np.zeros` or `np.full`. Numba then refuses to make an array in any other way.
    """
    makes_arrays = not _MAKE_ARRAYS.isdisjoint(function.__code__.co_names)
    return cached_jit(function, error_model="numpy", _nrt=makes_arrays)
