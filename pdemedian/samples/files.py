"""What a file or an array holds, when it comes with no word on its kind."""

from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.domains.files import is_mesh
from pdemedian.samples.arrays import ARRAY_SUFFIXES, no_data_mask, read_array, without_no_data
from pdemedian.samples.images.files import array_images, images_of, read_images
from pdemedian.samples.images.pixel_tables import looks_like_pixels, table_raster
from pdemedian.samples.kinds import Image, Points, without_rounding
from pdemedian.samples.labelled import is_labelled, labelled_raster
from pdemedian.samples.reading import STACK, Reading
from pdemedian.samples.tables.points import array_points, point_table, table_points
from pdemedian.samples.tables.table import TABLE_SUFFIXES, names_coordinates
from pdemedian.samples.types import Filed
from pdemedian.samples.vertices import is_vertex_file, read_vertices
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError, warn
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.text import FilePath, checked_file, shown

_AS_IMAGE = "--read-as image (image = in a problem file, pm.read_image in Python)"
_AS_POINTS = "--read-as points (points = in a problem file, pm.read_points in Python)"
_FEW = 4  # a point has at most this many numbers


def read_samples(path: FilePath, dimension: int | None = None, **options: Any) -> list[Filed]:
    """Read any file of samples, as the command line does. Not collective.

    Args:
        path: a picture, array, table, map or scan, or values on the vertices of a surface.
        dimension: of the space that the domain lies in, if the file leaves that open.
        **options: those of `read_image` and `read_points`, and two more. With `stack=True` the
            file's first axis, times, bands or columns of weights list the samples. `read_as`,
            "image" or "points", settles what a table or an array is.

    Returns:
        A list for `median` or `solve`, of one sample unless `stack`.

    Raises:
        InputError: if the file is damaged, too large or ambiguous, or its values are no masses.

    Example:
        >>> np.save("frames.npy", np.ones((3, 16, 16)))
        >>> len(pm.read_samples("frames.npy", stack=True))
        3
    """
    path, how = checked_file(path), _checked(options)
    suffix, name = path.suffix.lower(), str(path)
    if suffix not in (*TABLE_SUFFIXES, *ARRAY_SUFFIXES):
        if is_vertex_file(path):
            return [*read_vertices(path, how)]
        if is_mesh(path):
            raise InputError(f"{path}: is a mesh, not a sample: pass it with --mesh")
        return [*read_images(path, how)]
    if how.read_as == "image":
        return [*read_images(path, how)]
    if suffix in TABLE_SUFFIXES:
        return _of_table(path, dimension, how)
    values = read_array(path, MAX_PIXELS, how.variable)
    one = values[0] if how.stack and values.ndim > 2 and len(values) else values
    if how.read_as or how.columns is not None or _is_points(one, path, dimension, how.no_data):
        return [_complete(x, how.no_data) for x in array_points(values, dimension, name, how)]
    return [*array_images(values, name, how)]


def read_sample(path: FilePath, dimension: int | None, **options: Any) -> Filed:
    """As `read_samples`, with no `stack`."""
    (sample,) = read_samples(path, dimension, **options)
    return sample


def array_samples(values: Any, name: str, **options: Any) -> list[Image | Points]:
    """An array as an image or as coordinates (n, d). One that may be either is refused."""
    how = _checked(options)
    read_as = "points" if how.columns is not None else how.read_as
    if is_labelled(values) and values.coords and values.ndim > 1 and read_as != "points":
        return [*images_of(labelled_raster(values, name, stack=how.stack), name, how)]
    values = values.values if is_labelled(values) else values
    array = real_array(values, f"{name}: the values")
    given = values if isinstance(values, np.ndarray) else array  # no_data needs its own dtype
    if how.stack and array.ndim > 2:
        alone = options | {"stack": False}
        return [array_samples(one, f"{name}[{k}]", **alone)[0] for k, one in enumerate(given, 1)]
    fits_points = array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= 3)
    if read_as is None and fits_points:
        if array.ndim == 2 and not _has_negatives(given, how.no_data):
            raise InputError(
                f"{name}: an array of shape {array.shape} may be points or an image: pass it as "
                'pm.Points(array) or pm.Image(array), or set read_as="points" or "image"'
            )
        read_as = "points"
    if read_as == "points":
        found = array_points(array, None, name, how) if how.columns else [Points(array, name=name)]
        return [_complete(points, how.no_data) for points in found]
    if read_as is None and array.ndim == 2 and _is_strip(array):
        raise InputError(
            f"{name}: an array of shape {array.shape} may be an image, or points with weights or "
            "in columns: pass pm.Image(array), or pm.Points with a row for each point"
        )
    return [*array_images(given, name, how)]


def warn_if_alone(names: list[str]) -> None:
    if len(names) == 1:
        warn(
            f"{names[0]} is the only sample, and so its own median. If it holds several, "
            f"pass {STACK}"
        )


def _checked(options: dict[str, Any]) -> Reading:
    if unknown := options.keys() - vars(Reading()).keys():
        raise TypeError(f"unexpected option {min(unknown)!r}")
    if (read_as := options.get("read_as")) not in (None, "image", "points"):
        raise InputError(f'read_as must be "image" or "points", not {shown(read_as)}')
    return Reading(**options)


def _of_table(path: Path, dimension: int | None, how: Reading) -> list[Filed]:
    table, is_open = point_table(path, how.columns), how.read_as is None and how.columns is None
    is_open &= not names_coordinates(table.header or [])
    if is_open and looks_like_pixels(table):
        return [*images_of(table_raster(table, how.first_row, how.no_data), table.name, how)]
    try:
        return [_complete(points, how.no_data) for points in table_points(table, dimension, how)]
    except InputError as error:
        if not is_open or table.cells.shape[1] <= (dimension or 3) + 1:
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
        warn(f"{doubt}. It is read as an image; points take one row each")
    return False


def _is_strip(values: Floats) -> bool:
    return 2 <= min(values.shape) <= _FEW < max(values.shape) / 2


def _has_negatives(values: Floats, no_data: float | None) -> bool:
    return bool((without_rounding(without_no_data(values, no_data)) < 0).any())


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
