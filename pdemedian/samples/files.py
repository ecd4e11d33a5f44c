"""What a file or an array holds, when it comes with no word on its kind."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.samples.arrays import ARRAY_SUFFIXES, read_array
from pdemedian.samples.images import array_image, no_data_mask, read_image, table_image
from pdemedian.samples.kinds import Image, Points, without_rounding
from pdemedian.samples.points import points_from_rows, read_points, table_points
from pdemedian.samples.tables import TABLE_SUFFIXES, names_coordinates, read_table
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.text import FilePath, checked_file, shown

_AS_IMAGE = "--read-as image (image = in a problem file, pm.read_image in Python)"
_AS_POINTS = "--read-as points (points = in a problem file, pm.read_points in Python)"
_FEW = 4  # a point has at most this many numbers


def read_sample(
    path: FilePath,
    dimension: int | None,
    *,
    read_as: str | None = None,
    bright: bool = False,
    white: float | None = None,
    first_row: str | None = None,
    variable: str | None = None,
    no_data: float | None = None,
    pixel_size: ArrayLike | None = None,
) -> Image | Points:
    """Read a sample for a domain in R^dimension, or None if there is no domain. Not collective.

    `read_as`, "image" or "points", settles what a table or array is; a picture is always an
    image. The other options are those of `read_image`.
    """
    path, suffix = checked_file(path), Path(path).suffix.lower()
    as_pixels: dict[str, Any] = {"no_data": no_data, "pixel_size": pixel_size}
    if _checked(read_as) == "image" or suffix not in (*TABLE_SUFFIXES, *ARRAY_SUFFIXES):
        return read_image(
            path, bright=bright, white=white, first_row=first_row, variable=variable, **as_pixels
        )
    if read_as == "points":
        sample = read_points(path, dimension, first_row=first_row, variable=variable)
        return _complete(sample, no_data)
    if suffix in TABLE_SUFFIXES:
        return _of_table(path, dimension, first_row, as_pixels)
    values = read_array(path, MAX_PIXELS, variable)
    if _is_points(values, path, dimension, no_data):
        return _complete(points_from_rows(values, dimension, str(path)), no_data)
    return array_image(values, str(path), **as_pixels)


def array_sample(
    values: ArrayLike,
    name: str,
    *,
    read_as: str | None = None,
    no_data: float | None = None,
    pixel_size: ArrayLike | None = None,
    **for_files: Any,
) -> Image | Points:
    """An array as an image or as coordinates (n, d). One that may be either is refused."""
    if unknown := for_files.keys() - {"bright", "white", "first_row", "variable"}:
        raise TypeError(f"unexpected option {min(unknown)!r}")
    array = real_array(values, f"{name}: the values")
    given = values if isinstance(values, np.ndarray) else array  # no_data needs its own dtype
    fits_points = array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= 3)
    if _checked(read_as) is None and fits_points:
        if array.ndim == 2 and not _has_negatives(given, no_data):
            raise InputError(
                f"{name}: an array of shape {array.shape} may be points or an image: pass it as "
                'pm.Points(array) or pm.Image(array), or set read_as="points" or "image"'
            )
        read_as = "points"
    if read_as == "points":
        return _complete(Points(array, name=name), no_data)
    if read_as is None and array.ndim == 2 and _is_strip(array):
        raise InputError(
            f"{name}: an array of shape {array.shape} may be an image, or points with weights or "
            "in columns: pass pm.Image(array), or pm.Points with a row for each point"
        )
    return array_image(given, name, no_data=no_data, pixel_size=pixel_size)


def _checked(read_as: str | None) -> str | None:
    if read_as not in (None, "image", "points"):
        raise InputError(f'read_as must be "image" or "points", not {shown(read_as)}')
    return read_as


def _of_table(
    path: Path, dimension: int | None, first_row: str | None, as_pixels: dict[str, Any]
) -> Image | Points:
    table = read_table(path, is_header=names_coordinates)
    short, long = sorted(table.cells.shape)
    # A narrower block may be points with spare columns, or with a row for each coordinate.
    if table.header is None and short >= 2 * _FEW and long <= 4 * short:
        return table_image(table, first_row, **as_pixels)
    try:
        return _complete(table_points(table, dimension, first_row), as_pixels["no_data"])
    except InputError as error:
        if names_coordinates(table.header or []) or table.cells.shape[1] <= (dimension or 3) + 1:
            raise
        raise InputError(f"{error}. If these are pixel values, pass {_AS_IMAGE}") from None


def _is_points(values: Floats, path: Path, dimension: int | None, no_data: float | None) -> bool:
    widths = (2, 3) if dimension is None else (dimension, dimension + 1)
    fits_points = values.ndim == 1 or (values.ndim == 2 and values.shape[1] in widths)
    if fits_points and (values.ndim == 1 or dimension in (1, 3) or _has_negatives(values, no_data)):
        return True
    doubt = (
        f"{path}: an array of shape {values.shape} may be points or an image: "
        f"pass {_AS_POINTS} or {_AS_IMAGE}"
    )
    if fits_points and len(values) > _FEW:
        raise InputError(doubt)
    if fits_points or (values.ndim == 2 and _is_strip(values)):
        message = f"{doubt}. It is read as an image; points take one row each"
        warnings.warn(message, InputWarning, stacklevel=3)
    return False


def _is_strip(values: Floats) -> bool:
    return 2 <= min(values.shape) <= _FEW < max(values.shape) / 2


def _has_negatives(values: Floats, no_data: float | None) -> bool:
    return bool((without_rounding(np.where(no_data_mask(values, no_data), 0.0, values)) < 0).any())


def _complete(points: Points, no_data: float | None) -> Points:
    """One flag serves all files of a command, but only a pixel can be left out."""
    numbers = points.coordinates
    if points.weights is not None:
        numbers = np.column_stack([numbers, points.weights])
    if (absent := no_data_mask(numbers, no_data).any(axis=1)).any():
        raise InputError(
            f"{points.name}: {points.place(int(absent.argmax()))} holds the no-data value, "
            "which is for images: remove the point"
        )
    return points
