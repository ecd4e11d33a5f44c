"""Arrays in NumPy's and MATLAB's files, never unpickled, and measured before they are loaded."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import choices, shown

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def read_array(path: Path, most_values: int, variable: str | None = None) -> Floats:
    """A file's array of real numbers, in its own dtype. `variable` chooses among several.

    MATLAB stacks pictures along the last axis, which comes first here.
    """
    suffix = path.suffix.lower()
    with decoding(path, f"a {suffix} array of numbers"):
        if suffix == ".npy":
            # Mapped, so that a header that claims too much allocates nothing.
            array: Floats = np.lib.format.open_memmap(path, mode="r")
            check_size(path, array.shape, most_values)
        else:
            name, shape = chosen_variable(path, variable)
            check_size(path, shape, most_values)
            array = _from_npz(path, name) if suffix == ".npz" else _from_mat(path, name)
    return np.array(real_values(array, path))


def chosen_variable(path: Path, variable: str | None) -> tuple[str, tuple[int, ...]]:
    """The name and shape of the array to read: the one named, or the only one that is no scalar."""
    shapes = _npz_shapes(path) if path.suffix.lower() == ".npz" else _mat_shapes(path)
    if variable is None:
        names = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
        if not names:
            raise InputError(f"{path}: holds no array of numbers")
        if len(names) > 1:
            raise InputError(
                f"{path}: holds the arrays {shown(names, 200)}: choose one with --variable "
                "(variable = in a problem file or in Python)"
            )
        variable = names[0]
    if variable not in shapes:
        known = choices(str(variable), shapes)
        raise InputError(f"{path}: has no array of numbers named {shown(variable)}; {known}")
    return variable, shapes[variable]


@contextmanager
def decoding(path: Path, what: str) -> Iterator[None]:
    """Blame the file for a failure of its format's library, which may raise any kind of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: truncated, or not {what}: {cause}") from None


def check_size(path: Path, shape: tuple[int, ...], most_values: int) -> None:
    if (size := math.prod(map(int, shape))) > most_values:
        raise InputError(f"{path}: {size:,} values are over the limit of {most_values:,}")


def real_values(array: Any, path: Path) -> Floats:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path}: holds {array.dtype} values, not real numbers")
    return array


def _npz_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    npy, shapes = np.lib.format, {}
    with zipfile.ZipFile(path) as archive:
        for member in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(member) as stream:
                is_old = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
            if dtype.kind in "biufc":
                shapes[member.removesuffix(".npy")] = shape
    return shapes


def _from_npz(path: Path, name: str) -> Floats:
    with np.load(path) as archive:
        return archive[name]


def _mat_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    import h5py
    from scipy.io import whosmat

    if h5py.is_hdf5(path):  # version 7.3
        with h5py.File(path) as file:
            entries = [
                (name, item.shape[::-1], np.bytes_(item.attrs.get("MATLAB_class", b"")).decode())
                for name, item in file.items()
                if isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs
            ]
    else:
        entries = whosmat(str(path))
    return {name: shape for name, shape, kind in entries if kind.startswith(_MATLAB_NUMBERS)}


def _from_mat(path: Path, name: str) -> Floats:
    import h5py
    from scipy.io import loadmat
    from scipy.sparse import issparse

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            array = file[name][()].T
    else:
        array = loadmat(str(path), variable_names=[name])[name]
    array = array.toarray() if issparse(array) else array
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array
