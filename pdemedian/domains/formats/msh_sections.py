"""The sections of a gmsh `.msh` file, and the numbers in them, as text or binary."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdemedian.domains.formats.records import DamagedError, text_numbers, whole_numbers
from pdemedian.support.arrays import Floats, Ints

_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_BLANK = re.compile(rb"[\s\x1a]*\Z")


def sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    offset = 0
    while not _BLANK.match(data, offset):
        start = _SECTION.match(data, offset)
        if start is None:
            raise DamagedError(f"no section begins at byte {offset:,}")
        title, closing = start[1].decode(), b"$End" + start[1]
        end = data.find(closing, start.end())
        if end < 0:
            raise DamagedError(f"the section ${title} has no $End{title}")
        yield title, data[start.end() : end]
        offset = end + len(closing)


class Numbers:
    """Reads a section from front to back. No count is trusted beyond the data that is there."""

    def __init__(self, body: bytes, *, binary: bool, order: str = "<", size_bytes: int = 8) -> None:
        self._body, self._offset = body, 0
        self._text = None if binary else text_numbers(body)
        self._types = {"int": f"{order}i4", "size": f"{order}u{size_bytes}", "real": f"{order}f8"}

    def take(self, kind: str, count: int) -> NDArray[Any]:
        """The next `count` numbers of the C type "int", "size" or "real"."""
        if self._text is None:
            values = self._binary(np.dtype(self._types[kind]), count)
        else:
            values = self._text[self._advance(count, 1, len(self._text)) : self._offset]
        return values.astype(float) if kind == "real" else whole_numbers(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def tagged_rows(self, count: int, width: int) -> tuple[Ints, Floats]:
        """`count` rows of an int and `width` reals."""
        if self._text is not None:
            rows = self.take("real", count * (width + 1)).reshape(count, width + 1)
            return whole_numbers(rows[:, 0]), rows[:, 1:]
        layout = np.dtype([("tag", self._types["int"]), ("row", self._types["real"], (width,))])
        records = self._binary(layout, count)
        return records["tag"].astype(np.int64), records["row"].astype(float)

    def finish(self) -> None:
        left = (
            self._body[self._offset :].strip() if self._text is None else self._text[self._offset :]
        )
        if len(left):
            raise DamagedError("it holds more than its counts say")

    def _binary(self, layout: np.dtype[Any], count: int) -> NDArray[Any]:
        start = self._advance(count, layout.itemsize, len(self._body))
        return np.frombuffer(self._body, layout, count, start)

    def _advance(self, count: int, width: int, end: int) -> int:
        start = self._offset
        self._offset += int(count) * width
        if count < 0 or self._offset > end:
            raise DamagedError(f"it claims {count:,} more entries, but ends before them")
        return start
