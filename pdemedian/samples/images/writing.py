"""Pixel masses written in an input's own format, so that its reader gives them back."""

import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.samples.arrays import ARRAY_SUFFIXES, chosen_variable, no_data_mask
from pdemedian.samples.images.geotiff import is_geotiff, write_geotiff
from pdemedian.samples.images.lattices import lattice_raster
from pdemedian.samples.images.netcdf import NETCDF_SUFFIXES, write_netcdf
from pdemedian.samples.images.nifti import is_scan, write_scan
from pdemedian.samples.images.stacks import TIFF_SUFFIXES, is_stack, write_stack
from pdemedian.samples.kinds import Image
from pdemedian.samples.reading import Reading
from pdemedian.samples.tables.points import point_table
from pdemedian.samples.tables.table import TABLE_SUFFIXES, names_coordinates, read_table
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

# A comment would upset pandas and MATLAB, so the sign and the digits mark a table as ours.
_MARKED = "%+.17e"


def suffix_like(like: Path, *, white: float | None = None, **_: Any) -> str:
    """The suffix of the file that `write_like` makes for this input and these options.

    JPEG and other pictures of 8 bits would lose the masses, so they become PNG of 16 bits. A
    picture that may hold floats, or that has a `white` of its own, becomes a TIFF of floats.
    """
    suffix = like.suffix.lower()
    if is_scan(like):
        return {".gz": ".nii.gz", ".mgh": ".mgz"}.get(suffix, suffix)
    if suffix in NETCDF_SUFFIXES:
        return ".nc"
    if suffix in (*ARRAY_SUFFIXES, *TABLE_SUFFIXES, *TIFF_SUFFIXES):
        return suffix
    return ".png" if white is None and suffix != ".pfm" else ".tif"


def write_like(
    values: ArrayLike, like: Path, path: Path, before: Sequence[int] | None = None, **reading: Any
) -> None:
    """Write masses (rows, columns) or (layers, rows, columns) as data in the format of `like`.

    `values` are laid out as `Image` takes them. `reading` are the options with which `like` was
    read; with them `read_image(path)` gives `values` back, for a picture up to a factor. `path`
    ends in `suffix_like(like, **reading)` and is new. If `like` is a map or a scan, `values` may
    reach further, and start `before` pixels ahead of it along x, y and z. Raises InputError if
    the values are no masses or do not fit the format. Not collective.
    """
    masses = Image(np.asarray(values), name=str(path)).values
    suffix, how = suffix_like(like, **reading), Reading(**reading)
    if not path.name.endswith(suffix):
        raise InputError(f"{path}: data like {like} need a name that ends in {suffix}")
    is_lattice = suffix in TABLE_SUFFIXES and _has_coordinates(like, how.columns)
    is_volume = is_lattice or is_scan(like) or suffix == ".nc" or is_geotiff(like) or is_stack(like)
    if masses.ndim == 3 and not (is_volume or suffix in ARRAY_SUFFIXES):
        raise InputError(f"{path}: the format of {like} holds no volume")
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and is kept") from None
    try:
        if is_lattice:
            _write_on_lattice(masses, like, path, before, how)
        elif is_volume or suffix in (*ARRAY_SUFFIXES, *TABLE_SUFFIXES):
            _write_data(masses, like, path, before, how)
        else:
            _write_picture(masses, path, how)
    except BaseException:
        path.unlink()
        raise


def write_lattice(masses: Floats, box: Floats, path: Path, *, in_degrees: bool = False) -> None:
    """A table of points: the centre of each pixel of `box` that has mass, and that mass."""
    values, (lower, upper) = Image(masses.clip(0)).by_axis(), np.reshape(box, (2, -1))
    centres = lower + (np.argwhere(values) + 0.5) * (upper - lower) / values.shape
    delimiter = "," if path.suffix == ".csv" else "\t"
    header = delimiter.join([*(["lon", "lat"] if in_degrees else "xyz"[: values.ndim]), "weight"])
    rows, formats = np.column_stack([centres, values[values > 0]]), ["%.12g"] * values.ndim
    np.savetxt(path, rows, [*formats, _MARKED], delimiter, header=header, comments="")


def _has_coordinates(like: Path, columns: Sequence[str | int] | None) -> bool:
    return columns is not None or names_coordinates(point_table(like, None).header or [])


def _write_on_lattice(
    masses: Floats, like: Path, path: Path, before: Sequence[int] | None, how: Reading
) -> None:
    with warnings.catch_warnings(action="ignore"):  # reading it has warned already
        values, place, _ = lattice_raster(point_table(like, how.columns), how)
    lower, upper = np.reshape(place["box"], (2, -1))
    pixel = (upper - lower) / values.shape[:0:-1]
    lower = lower - pixel * (before or 0)
    box = np.array([lower, lower + pixel * masses.shape[::-1]])
    write_lattice(masses, box, path, in_degrees="unit" in place)


def _write_data(
    masses: Floats, like: Path, path: Path, before: Sequence[int] | None, how: Reading
) -> None:
    is_single = path.suffix in TIFF_SUFFIXES and not is_geotiff(like)
    stored = masses.astype(np.float32 if is_single else float)
    _avoid(how.no_data, stored, masses)
    if is_scan(like):
        write_scan(stored, like, path, before)
    elif path.suffix == ".nc":
        write_netcdf(stored, like, path, before, how.variable)
    elif is_single:
        write_stack(stored, like, path, stack=how.stack)
    elif path.suffix in TIFF_SUFFIXES:
        write_geotiff(stored, like, path, before)
    elif path.suffix in TABLE_SUFFIXES:
        _write_table(stored, like, path, named=how.first_row == "names")
    elif path.suffix == ".npy":
        np.save(path, stored)
    else:
        name, _ = chosen_variable(like, how.variable)
        if path.suffix == ".npz":  # savez would take a name such as "file" for its own option
            with (
                zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
                archive.open(f"{name}.npy", "w") as stream,
            ):
                np.save(stream, stored)
        else:
            from scipy.io import savemat

            savemat(str(path), {name: np.moveaxis(stored, 0, 2) if stored.ndim == 3 else stored})


def _write_table(masses: Floats, like: Path, path: Path, *, named: bool) -> None:
    delimiter = read_table(like, is_header=names_coordinates).delimiter
    header = delimiter.join(map(str, range(masses.shape[1]))) if named else ""
    np.savetxt(path, np.abs(masses), _MARKED, delimiter, header=header, comments="")


def _write_picture(masses: Floats, path: Path, how: Reading) -> None:
    import PIL.Image

    shades = masses / masses.max()
    shades = shades if how.bright else 1 - shades
    if path.suffix == ".png":
        stored = np.rint(65535 * shades).astype(np.uint16)
    else:
        white = how.white or 1.0
        stored = (white * shades).astype(np.float32)
        if float(stored.max()) > white:  # by rounding, but the reader would refuse it
            stored = np.minimum(stored, np.nextafter(stored.max(), np.float32(0)))
    _avoid(how.no_data, stored, masses)
    PIL.Image.fromarray(stored).save(path)


def _avoid(no_data: float | None, stored: Floats, masses: Floats) -> None:
    """Move a pixel with mass by one step, if its value would be read as no data."""
    if (clash := no_data_mask(stored, no_data) & (masses > 0)).any():
        value = stored[clash][0]
        if stored.dtype.kind == "f":
            stored[clash] = np.nextafter(value, stored.dtype.type(value == 0))
        else:
            stored[clash] = value - 1 if value else 1
