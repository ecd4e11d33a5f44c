"""Pixel masses written in an input's own format, so that its reader gives them back."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.samples.arrays import ARRAY_SUFFIXES, chosen_variable
from pdemedian.samples.kinds import Image
from pdemedian.samples.nifti import is_nifti, write_nifti
from pdemedian.samples.stacks import TIFF_SUFFIXES, is_stack, write_stack
from pdemedian.samples.tables import TABLE_SUFFIXES, names_coordinates, read_table
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError


def suffix_like(like: Path, *, white: float | None = None, **_: Any) -> str:
    """The suffix of the file that `write_like` makes for this input and these options.

    JPEG and other pictures of 8 bits would lose the masses, so they become PNG of 16 bits. A
    picture that may hold floats, or that has a `white` of its own, becomes a TIFF of floats.
    """
    suffix = like.suffix.lower()
    if is_nifti(like):
        return ".nii.gz" if suffix == ".gz" else suffix
    if suffix in (*ARRAY_SUFFIXES, *TABLE_SUFFIXES, *TIFF_SUFFIXES):
        return suffix
    return ".png" if white is None and suffix != ".pfm" else ".tif"


def write_like(values: ArrayLike, like: Path, path: Path, **reading: Any) -> None:
    """Write masses (rows, columns) or (layers, rows, columns) as data in the format of `like`.

    `values` are laid out as `Image` takes them. `reading` are the options with which `like` was
    read; with them `read_image(path)` gives `values` back, for a picture up to a factor. `path`
    ends in `suffix_like(like, **reading)` and is new. Raises InputError if it is not, or if the
    values are no masses or do not fit the format. Not collective.
    """
    masses = Image(np.asarray(values), name=str(path)).values
    suffix = suffix_like(like, **reading)
    if not path.name.endswith(suffix):
        raise InputError(f"{path}: data like {like} need a name that ends in {suffix}")
    is_volume = is_nifti(like) or is_stack(like)
    if masses.ndim == 3 and not (is_volume or suffix in ARRAY_SUFFIXES):
        raise InputError(f"{path}: the format of {like} holds no volume")
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and is kept") from None
    try:
        if is_volume or suffix in (*ARRAY_SUFFIXES, *TABLE_SUFFIXES):
            _write_data(masses, like, path, reading)
        else:
            _write_picture(masses, path, reading)
    except BaseException:
        path.unlink()
        raise


def _write_data(masses: Floats, like: Path, path: Path, reading: dict[str, Any]) -> None:
    stored = masses.astype(np.float32 if path.suffix in TIFF_SUFFIXES else float)
    _avoid(reading.get("no_data"), stored, masses)
    if is_nifti(like):
        write_nifti(stored, like, path)
    elif path.suffix in TIFF_SUFFIXES:
        write_stack(stored, like, path)
    elif path.suffix in TABLE_SUFFIXES:
        _write_table(stored, like, path, named=reading.get("first_row") == "names")
    elif path.suffix == ".npy":
        np.save(path, stored)
    else:
        name, _ = chosen_variable(like, reading.get("variable"))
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
    # A comment would upset pandas and MATLAB, so the sign and the digits mark the file as ours.
    np.savetxt(path, np.abs(masses), "%+.17e", delimiter, header=header, comments="")


def _write_picture(masses: Floats, path: Path, reading: dict[str, Any]) -> None:
    import PIL.Image

    shades = masses / masses.max()
    shades = shades if reading.get("bright") else 1 - shades
    if path.suffix == ".png":
        stored = np.rint(65535 * shades).astype(np.uint16)
    else:
        white = reading.get("white") or 1.0
        stored = (white * shades).astype(np.float32)
        if float(stored.max()) > white:  # by rounding, but the reader would refuse it
            stored = np.minimum(stored, np.nextafter(stored.max(), np.float32(0)))
    _avoid(reading.get("no_data"), stored, masses)
    PIL.Image.fromarray(stored).save(path)


def _avoid(no_data: float | None, stored: Floats, masses: Floats) -> None:
    """Move a pixel with mass by one step, if its value would be read as no data."""
    if no_data is None:
        return
    with np.errstate(over="ignore"):
        clash = (stored == float(no_data)) & (masses > 0)
    if clash.any():
        value = stored[clash][0]
        if stored.dtype.kind == "f":
            stored[clash] = np.nextafter(value, stored.dtype.type(value == 0))
        else:
            stored[clash] = value - 1 if value else 1
