"""Arrays in NumPy's and MATLAB's files, never unpickled, and measured before they are loaded."""

import math
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.reading import VARIABLE
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError, decoding
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.machine.extras import import_apart
from pdemedian.support.text import choices, known_as, shown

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
    likely = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    name = one_of(path, list(shapes), likely, variable)
    return name, shapes[name]


def one_of(path: Path, known: Sequence[str], likely: Sequence[str], variable: str | None) -> str:
    """The name of the array to read: the one named, or else the only `likely` one."""
    if variable is None:
        if not likely:
            raise InputError(f"{path}: holds no array of numbers")
        if len(likely) > 1:
            raise InputError(
                f"{path}: holds the arrays {shown(likely, 200)}: choose one with {VARIABLE}"
            )
        return likely[0]
    if (name := known_as(str(variable), known)) not in known:
        raise InputError(
            f"{path}: has no array of numbers named {shown(variable)}; {choices(name, known)}"
        )
    return name


def no_data_mask(values: Floats, no_data: float | None) -> Mask:
    """Where `values` are `no_data`, as their dtype would store it: -9999.9 is not exact."""
    if no_data is None:
        return np.zeros(values.shape, dtype=bool)
    if not isinstance(no_data, Real) or isinstance(no_data, bool):
        raise InputError(f"no_data must be a number or NaN, not {shown(no_data)}")
    with np.errstate(over="ignore"):
        return np.isnan(values) if np.isnan(no_data) else values == float(no_data)


def without_no_data(values: Floats, no_data: float | None) -> Floats:
    return values if no_data is None else np.where(no_data_mask(values, no_data), 0.0, values)


def check_size(path: object, shape: tuple[int, ...], most_values: int = MAX_PIXELS) -> None:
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
    from scipy.io import matlab

    h5py, entries = import_apart("h5py"), []
    if h5py.is_hdf5(path):  # version 7.3
        with h5py.File(path) as file:
            for name, item in file.items():
                kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
                if "MATLAB_sparse" in item.attrs:
                    entries.append((name, _sparse_shape(item), kind))
                elif isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs:
                    entries.append((name, item.shape[::-1], kind))
    else:
        try:
            entries = matlab.whosmat(str(path))
        except TypeError:  # it fails on objects, such as strings and tables
            with path.open("rb") as stream:
                for _, alone in matlab.varmats_from_mat(stream):
                    with suppress(TypeError):
                        entries += matlab.whosmat(alone)
    return {
        name: shape
        for name, shape, kind in entries
        if kind.startswith(_MATLAB_NUMBERS) and name != "__function_workspace__"
    }


def _sparse_shape(group: Any) -> tuple[int, int]:
    return int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1


def _from_mat(path: Path, name: str) -> Floats:
    from scipy.io import loadmat
    from scipy.sparse import csc_array, issparse

    if (h5py := import_apart("h5py")).is_hdf5(path):
        with h5py.File(path) as file:
            if "MATLAB_sparse" in (item := file[name]).attrs:
                # A matrix of zeros has no entries.
                parts: Any = (item[k][()] if k in item else [] for k in ("data", "ir", "jc"))
                array = csc_array(tuple(parts), _sparse_shape(item))
            else:
                array = item[()].T
    else:
        array = loadmat(str(path), variable_names=[name])[name]
    if issparse(array):
        array = csc_array(array)
        array.check_format()  # an index out of range would be written to
        array = array.toarray()
    return np.moveaxis(array, range(2, array.ndim), range(array.ndim - 3, -1, -1))
