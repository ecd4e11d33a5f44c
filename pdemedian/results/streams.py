"""Arrays that pass through in chunks, so that writing them takes little memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from pdemedian.support.arrays import Floats

_ROWS_AT_ONCE = 2**16

Rows = Callable[[slice], Floats]  # makes these rows of an array


@dataclass(frozen=True)
class Stream:
    """Each call of `chunks` goes through the array again, in C order."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: Callable[[], Iterator[Floats]]

    @classmethod
    def of(cls, rows: Rows, count: int) -> "Stream":
        none = rows(slice(0, 0))
        return cls((count, *none.shape[1:]), none.dtype, lambda: map(rows, slices(count)))

    @classmethod
    def stacked(cls, layers: Sequence["Stream"]) -> "Stream":
        shape, dtype = (len(layers), *layers[0].shape), layers[0].dtype
        return cls(shape, dtype, lambda: (chunk for layer in layers for chunk in layer.chunks()))

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def buffers(self) -> Iterator[memoryview]:
        for chunk in self.chunks():
            yield np.ascontiguousarray(chunk, self.dtype).reshape(-1).view(np.uint8).data

    def write(self, file: IO[bytes]) -> None:
        for buffer in self.buffers():
            file.write(buffer)

    def whole(self) -> Floats:
        values, start = np.empty(math.prod(self.shape), self.dtype), 0
        for chunk in self.chunks():
            values[start : start + chunk.size] = chunk.ravel()
            start += chunk.size
        return values.reshape(self.shape)


def slices(count: int) -> Iterator[slice]:
    starts = range(0, count, _ROWS_AT_ONCE)
    return (slice(start, min(start + _ROWS_AT_ONCE, count)) for start in starts)
