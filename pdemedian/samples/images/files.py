"""Pictures, arrays, maps and scans as samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pdemedian.samples.arrays import ARRAY_SUFFIXES, read_array, without_no_data
from pdemedian.samples.images.geotiff import is_geotiff, read_geotiff
from pdemedian.samples.images.lattices import lattice_raster
from pdemedian.samples.images.netcdf import NETCDF_SUFFIXES, read_netcdf
from pdemedian.samples.images.nifti import is_scan, read_scan
from pdemedian.samples.images.pictures import background, read_picture
from pdemedian.samples.images.pixel_tables import table_raster
from pdemedian.samples.images.stacks import is_stack, read_stack
from pdemedian.samples.kinds import Image, clipped
from pdemedian.samples.rasters import Raster, numbered
from pdemedian.samples.reading import Reading
from pdemedian.samples.tables.points import point_table
from pdemedian.samples.tables.table import TABLE_SUFFIXES, names_coordinates
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, warn
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.text import FilePath, checked_file


def read_image(
    path: FilePath,
    *,
    box: Sequence[float] | None = None,
    bright: bool = False,
    white: float | None = None,
    first_row: str | None = None,
    variable: str | None = None,
    no_data: float | None = None,
    pixel_size: ArrayLike | None = None,
    columns: Sequence[str | int] | None = None,
    clip_negative: bool = False,
) -> Image:
    """Read a picture, an array (`.npy`, `.npz`, `.mat`), a table, a map or a scan. Not collective.

    In a picture dark is mass, and transparent pixels hold none. In all other files the value is
    the mass: GeoTIFF, NetCDF, NIfTI, MGH and TIFF stacks too.

    Args:
        path: the file.
        box, pixel_size: place or size the image, as for `Image`, whatever the file says.
        bright: in a picture, bright is mass.
        white: the value of a white pixel, by default the largest that the format holds.
        first_row: "names" or "data": what a table's first row is if it reads like `0,1,2`.
        variable: the name of one array of several, or the name or number of a band.
        no_data: the value, which may be NaN, of pixels that hold no mass.
        columns: as for `read_points`, if each row of a table gives a pixel's centre and its mass.
        clip_negative: negative values count as zero, and the image's `notes` say how much that was.

    Returns:
        An `Image`, of shape (rows, columns) or (layers, rows, columns), in the file's own units.

    Raises:
        InputError: if the file is damaged, too large or ambiguous, or its values are no masses.

    Example:
        >>> image = pm.read_image("ring.png", box=(0, 0, 2, 2))
    """
    options = {key: value for key, value in locals().items() if key != "path"}
    return read_images(path, Reading(**options))[0]


def read_cost_image(path: FilePath, **options: Any) -> Image:
    """As `read_image`, for values whose scale matters."""
    return read_images(path, Reading(**options), is_cost=True)[0]


def read_images(path: FilePath, how: Reading, *, is_cost: bool = False) -> list[Image]:
    """One image, unless `how.stack`."""
    path = checked_file(path)
    suffix, name = path.suffix.lower(), str(path)
    if suffix in ARRAY_SUFFIXES:
        return array_images(read_array(path, MAX_PIXELS, how.variable), name, how)
    if suffix in TABLE_SUFFIXES:
        table = point_table(path, how.columns)
        if how.columns is not None or names_coordinates(table.header or []):
            return images_of(lattice_raster(table, how), name, replace(how, columns=None))
        return images_of(table_raster(table, how.first_row, how.no_data), name, how)
    if suffix in NETCDF_SUFFIXES:
        raster = read_netcdf(path, how)
    elif is_scan(path):
        raster = read_scan(path, stack=how.stack)
    elif is_geotiff(path):
        raster, how = read_geotiff(path, how), replace(how, no_data=None)
    elif is_stack(path):
        raster = read_stack(path, stack=how.stack)
    else:
        raster = read_picture(path, how, is_cost=is_cost)
        return images_of(raster, name, replace(how, no_data=None))
    images = images_of(raster, name, how)
    if not is_cost and (share := max(background(image.values)[0] for image in images)):
        warn(
            f"{path}: the background holds {share:.0%} of the mass, as in such a file the value is "
            "the mass; subtract it, or name it with --no-data (no_data = in a problem file)"
        )
    return images


def array_images(values: Floats, name: str, how: Reading) -> list[Image]:
    if how.stack and values.ndim > 2:
        return images_of(Raster(values, {}, numbered(len(values))), name, how)
    if values.ndim == 3 and values.shape[2] in (3, 4) and min(values.shape[:2]) > 16:
        warn(
            f"{name}: an array of shape {values.shape} is read as a volume; "
            "if it is a colour picture, save it as PNG or with two axes"
        )
    return images_of(Raster(values[None], {}), name, how)


def images_of(raster: Raster, name: str, how: Reading) -> list[Image]:
    if how.columns is not None:
        raise InputError(f"{name}: is read as an image, but columns are for a table of points")
    if not len(raster.values):
        raise InputError(f"{name}: the stack is empty")
    place, images = dict(raster.place), []
    notes = place.pop("notes", ())
    if how.box is not None or how.pixel_size is not None:
        place = {"box": None if how.box is None else tuple(how.box), "pixel_size": how.pixel_size}
    for values, label in zip(raster.values, raster.labels, strict=True):
        own = f"{name}[{label}]" if label else name
        values = without_no_data(values, how.no_data)
        values, more = clipped(values, own) if how.clip_negative else (values, ())
        images.append(Image(values, name=own, notes=(*notes, *more), **place))
    return images
