"""What a file holds, when it is named with no word on its kind."""

import warnings
from pathlib import Path

from pdemedian.samples.images import read_image, table_image
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.npy import read_npy
from pdemedian.samples.points import points_from_rows, read_points, table_points
from pdemedian.samples.tables import TABLE_SUFFIXES, names_coordinates, read_table
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.text import FilePath, checked_file

_AS_IMAGE = "--read-as image (image = in a problem file, pm.read_image in Python)"
_AS_POINTS = "--read-as points (points = in a problem file, pm.read_points in Python)"
_NO_DOMAIN = "points need a domain: pass --mesh, or write a problem file"
_FEW = 4  # a point has at most this many numbers


def read_sample(
    path: FilePath,
    dimension: int | None,
    *,
    read_as: str | None = None,
    bright: bool = False,
    white: float | None = None,
    first_row: str | None = None,
) -> Image | Points:
    """Read a sample for a domain in R^dimension, or None if there is no domain. Not collective.

    `read_as`, "image" or "points", settles what a table or array is; a picture is always an
    image. The other options are those of `read_image` and `read_points`.
    """
    path = checked_file(path)
    is_table = path.suffix.lower() in TABLE_SUFFIXES
    if read_as == "image" or not (is_table or path.suffix.lower() == ".npy"):
        return read_image(path, bright=bright, white=white, first_row=first_row)
    if read_as == "points":
        if dimension is None:
            raise InputError(f"{path}: {_NO_DOMAIN}")
        return read_points(path, dimension, first_row=first_row)
    return _of_table(path, dimension, first_row) if is_table else _of_array(path, dimension)


def _of_table(path: Path, dimension: int | None, first_row: str | None) -> Image | Points:
    table = read_table(path, is_header=names_coordinates)
    short, long = sorted(table.cells.shape)
    # A narrower block may be points with spare columns, or with a row for each coordinate.
    if table.header is None and short >= 2 * _FEW and long <= 4 * short:
        return table_image(table, first_row)
    may_be_pixels = not names_coordinates(table.header or [])
    hint = f". If these are pixel values, pass {_AS_IMAGE}" if may_be_pixels else ""
    if dimension is None:
        raise InputError(f"{path}: {_NO_DOMAIN}{hint}")
    try:
        return table_points(table, dimension, first_row)
    except InputError as error:
        if table.cells.shape[1] <= dimension + 1:
            raise
        raise InputError(f"{error}{hint}") from None


def _of_array(path: Path, dimension: int | None) -> Image | Points:
    values = read_npy(path, MAX_PIXELS)
    widths = (2, 3) if dimension is None else (dimension, dimension + 1)
    fits_points = values.ndim == 1 or (values.ndim == 2 and values.shape[1] in widths)
    if fits_points and (values.ndim == 1 or dimension in (1, 3) or (values < 0).any()):
        if dimension is None:
            raise InputError(f"{path}: this array can only be points, and {_NO_DOMAIN}")
        return points_from_rows(values, dimension, str(path))
    doubt = (
        f"{path}: an array of shape {values.shape} may be points or an image: "
        f"pass {_AS_POINTS} or {_AS_IMAGE}"
    )
    if fits_points and len(values) > _FEW:
        raise InputError(doubt)
    if fits_points or (values.ndim == 2 and 2 <= min(values.shape) <= _FEW < max(values.shape) / 2):
        message = f"{doubt}. It is read as an image; points take one row each"
        warnings.warn(message, InputWarning, stacklevel=3)
    del values
    return read_image(path)
