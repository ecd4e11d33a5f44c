"""The five-point Laplacian with no flux through the walls, inverted by cosine transforms."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from pdemedian.grid.threads import Threads
from pdemedian.support.arrays import Floats
from pdemedian.support.compiling import cached_jit

F = TypeVar("F", bound=Callable[..., Any])


def _kernel(function: F) -> F:
    return cached_jit(function, error_model="numpy", nogil=True)


class Poisson:
    """Solves −Δξ_i + shift Σ_j shares_j ξ_j = sources_i. `scales` are the inverse sides of a cell.

    A cosine transform diagonalises the Laplacian along every axis but the first. That one is left
    tridiagonal, because elimination costs a fraction of a transform.
    """

    def __init__(
        self, shape: tuple[int, ...], scales: Floats, shift: float = 0.0,
        dtype: DTypeLike = float, threads: Threads | None = None,
    ) -> None:  # fmt: skip
        self._shape, self._threads = shape, threads or Threads()
        eigenvalues = np.zeros(1)
        for count, scale in zip(shape[1:], scales[1:], strict=True):
            along = (2 * scale * np.sin(np.pi * np.arange(count) / (2 * count))) ** 2
            eigenvalues = np.add.outer(eigenvalues, along).ravel()
        self._coupling = float(scales[0]) ** 2
        self._plain = self._shifted = np.empty((shape[0], eigenvalues.size), dtype)
        _factorise(eigenvalues, self._coupling, self._plain)
        if shift:
            self._shifted = np.empty_like(self._plain)
            _factorise(eigenvalues + shift, self._coupling, self._shifted)

    def solve(self, sources: Floats, shares: Floats | None = None) -> Floats:
        """Overwrite `sources`, which are whole fields in C order, with ξ, and return them.

        Without `shares` each sums to zero. With them, which sum to 1, all have the same sum.
        """
        slabs = sources.reshape(-1, *self._shape[1:])
        modes = sources.reshape(-1, *self._plain.shape)
        shares = np.empty(0) if shares is None else shares

        def eliminate(part: slice) -> None:
            pivots = self._plain, self._shifted
            _eliminate(modes, *pivots, shares, self._coupling, part.start, part.stop)

        self._transform(fft.dct, slabs)
        self._threads.share(eliminate, modes.shape[2], sources.size, is_strided=True)
        self._transform(fft.idct, slabs)
        return sources

    def _transform(self, transform: Callable[..., Floats], slabs: Floats) -> None:
        def work(part: slice) -> None:
            values = slabs[part]
            for axis in range(1, slabs.ndim):
                values = transform(values, axis=axis, overwrite_x=True)
            if not np.may_share_memory(values, slabs):  # SciPy need not work in place
                slabs[part] = values

        self._threads.share(work, len(slabs), slabs.size)


@_kernel
def _factorise(diagonal: Floats, coupling: float, out: Floats) -> None:
    """The inverse pivots. The constant mode's last is zero, which pins its unknown at zero."""
    # Recurring on the pivot less the coupling subtracts nothing, so small modes stay accurate.
    excess = np.empty(diagonal.size)
    for k in range(diagonal.size):
        excess[k] = diagonal[k]
    for j in range(len(out) - 1):
        for k in range(diagonal.size):
            out[j, k] = inverse = 1 / (excess[k] + coupling)
            excess[k] = diagonal[k] + coupling * excess[k] * inverse
    for k in range(diagonal.size):
        out[-1, k] = 1 / excess[k] if excess[k] > 0 else 0.0


@_kernel
def _sweep(values: Floats, inverses: Floats, coupling: float, first: int, last: int) -> None:
    link, columns = values.dtype.type(coupling), range(np.uint64(first), np.uint64(last))
    for k in columns:
        values[0, k] *= inverses[0, k]
    for j in range(1, len(values)):
        for k in columns:
            values[j, k] = (values[j, k] + link * values[j - 1, k]) * inverses[j, k]
    for j in range(len(values) - 2, -1, -1):
        for k in columns:
            values[j, k] += link * inverses[j, k] * values[j + 1, k]


@_kernel
def _eliminate(
    modes: Floats, plain: Floats, shifted: Floats, shares: Floats, coupling: float,
    first: int, last: int,
) -> None:  # fmt: skip
    """In the columns from `first` to `last`.

    Only the weighted mean feels the shift. It takes the first field's place meanwhile, and the
    other fields' places hold their differences from the first.
    """
    real, columns = modes.dtype.type, range(np.uint64(first), np.uint64(last))
    for j in range(modes.shape[1]):
        for i in range(1, len(shares)):
            for k in columns:
                modes[i, j, k] -= modes[0, j, k]
        for i in range(1, len(shares)):
            share = real(shares[i])
            for k in columns:
                modes[0, j, k] += share * modes[i, j, k]
    for i in range(len(modes)):
        _sweep(modes[i], shifted if i == 0 and len(shares) else plain, coupling, first, last)
    for j in range(modes.shape[1]):
        for i in range(1, len(shares)):
            share = real(shares[i])
            for k in columns:
                modes[0, j, k] -= share * modes[i, j, k]
        for i in range(1, len(shares)):
            for k in columns:
                modes[i, j, k] += modes[0, j, k]
