"""`fields.npz`: written in chunks, and read when it is used."""

import math
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from pdemedian.results.streams import Stream
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

_LARGEST_FILE_READ_AT_ONCE = 2**25
_LARGEST_ARRAY_READ = 2**28  # a larger one is mapped
_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def write_fields(path: Path, fields: Mapping[str, Floats | Stream]) -> None:
    """The file that `numpy.savez` would write."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in fields.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if isinstance(values, Stream):
                    header = {"descr": values.dtype.str, "fortran_order": False}
                    npy.write_array_header_1_0(member, {**header, "shape": values.shape})
                    values.write(member)
                else:
                    npy.write_array(member, np.asanyarray(values), allow_pickle=False)


def read_fields(path: Path) -> MutableMapping[str, Floats]:
    fields = _Fields(path)
    return dict(fields) if fields.size <= _LARGEST_FILE_READ_AT_ONCE else fields


class _Fields(MutableMapping[str, Floats]):
    """Keeps the file open, so it still reads the same one after another has taken its name."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._mapped: set[str] = set()
        with self._checked():
            self._archive: Any = zipfile.ZipFile(path)
            self.size, self._modified = self._state()
            members = self._archive.infolist()
            for member in members:
                self._layout(member)
        self._arrays: dict[str, Any] = {m.filename.removesuffix(".npy"): m for m in members}
        # Under NumPy 2.0 and 2.1, the first release stored this option of savez as a field.
        self._arrays.pop("allow_pickle", None)

    def __getitem__(self, name: str) -> Floats:
        with self._checked():
            if isinstance(self._arrays[name], zipfile.ZipInfo):
                self._arrays[name] = self._read(name)
            if name in self._mapped and self._state() != (self.size, self._modified):
                raise ValueError("it was changed in place after it was loaded")
        return self._arrays[name]

    def __setitem__(self, name: str, values: Floats) -> None:
        self._arrays[name] = values
        self._mapped.discard(name)

    def __delitem__(self, name: str) -> None:
        del self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __or__(self, other: Mapping[str, Floats]) -> dict[str, Floats]:
        return {**self, **other}

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def _read(self, name: str) -> Floats:
        member, file = self._arrays[name], self._archive.fp
        with self._archive.open(member) as stream:
            if member.file_size <= _LARGEST_ARRAY_READ or member.compress_type:
                return npy.read_array(stream)
            while stream.read(2**22):  # zipfile compares the checksum at the end
                pass
        start, layout = self._layout(member)
        file.seek(member.header_offset + 26)  # to the lengths of the local header's two texts
        start += member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
        self._mapped.add(name)
        try:
            return np.asarray(np.memmap(file, mode="c", offset=start, **layout))
        except OSError:  # the system will not promise memory for changes to all of it
            return np.asarray(np.memmap(file, mode="r", offset=start, **layout))

    def _layout(self, member: zipfile.ZipInfo) -> tuple[int, dict[str, Any]]:
        """Where a member's numbers start, and how they lie."""
        with self._archive.open(member) as stream:
            is_short = npy.read_magic(stream) == (1, 0)
            read = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
            shape, by_columns, dtype = read(stream)
            start = stream.tell()
        if dtype.hasobject or start + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{member.filename} does not hold the numbers that it announces")
        return start, {"shape": shape, "dtype": dtype, "order": "F" if by_columns else "C"}

    def _state(self) -> tuple[int, int]:
        status = os.fstat(self._archive.fp.fileno())
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise InputError(f"{self._path}: missing or damaged: {error}") from None
