"""Pictures, arrays and volumes as samples."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.samples.arrays import ARRAY_SUFFIXES, read_array
from pdemedian.samples.first_row import has_index, settled
from pdemedian.samples.kinds import Image, without_rounding
from pdemedian.samples.nifti import is_nifti, read_nifti
from pdemedian.samples.stacks import is_stack, read_stack, voxel_size
from pdemedian.samples.table_layout import NOT_A_NUMBER
from pdemedian.samples.tables import TABLE_SUFFIXES, Table, names_coordinates, read_table
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.text import FilePath, checked_file, shown

# Raster formats only: Pillow would hand PostScript to an interpreter.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_TIFF_BITS, _TIFF_PHOTOMETRIC, _TIFF_SAMPLE_FORMAT = 258, 262, 339
_WHITE_IS_ZERO, _UNSIGNED = 0, (1,)
_WHITE = "--white (white = in a problem file or in Python)"
_SETTING = "bright = true in a problem file, --bright on the command line"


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
) -> Image:
    """Read a picture, an array (`.npy`, `.npz`, `.mat`), a table, a TIFF stack or a NIfTI volume.

    In a picture dark is mass unless `bright`, and transparent pixels hold none. `white` is the
    value of a white pixel, by default the largest that the format holds. In all other files the
    value is the mass. Pixels of the value `no_data`, which may be NaN, hold no mass.

    `box` places the image, or `pixel_size` sizes it, as for `Image`; either overrides what a
    volume's file says. `variable` names one array of several. `first_row`, "names" or "data", says
    what a table's first row is if it reads like `0,1,2`.

    Raises InputError if the file is damaged, too large or ambiguous, or its values are no masses.
    """
    path = checked_file(path)
    place: dict[str, Any] = {"box": None if box is None else tuple(box), "pixel_size": pixel_size}
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return array_image(read_array(path, MAX_PIXELS, variable), str(path), no_data, **place)
    if path.suffix.lower() in TABLE_SUFFIXES:
        table = read_table(path, is_header=names_coordinates)
        return table_image(table, first_row, no_data, **place)
    if is_nifti(path) or is_stack(path):
        return _volume(path, no_data, place)
    values, largest, opacity, inverted = _read_picture(path, no_data)
    if white is not None:
        largest = positive_number(white, f"{path}: white")
        if values.max() > largest:
            raise InputError(f"{path}: white is {largest:g}, but a pixel is {values.max():g}")
    # With the other setting mass is proportional to the value, whatever white is.
    mass = (1 - values / largest if bright == inverted else values / largest) * opacity
    unused_range = values.min() < values.max() <= largest / 4
    if white is None and bright == inverted and unused_range and np.all(opacity == 1):
        warnings.warn(
            f"{path}: the values reach only {values.max():g} of {largest:g}, so every pixel holds "
            f"mass. Give the value that holds none with {_WHITE}, or {_other_setting(bright)}",
            InputWarning,
            stacklevel=2,
        )
        return Image(mass, name=str(path), **place)
    if not mass.any():
        raise InputError(
            f"{path}: the sample is empty: every pixel is {'black' if bright else 'white'} or "
            f"transparent; {_other_setting(bright)}"
        )
    _warn_of_background(mass, path, bright)
    return Image(mass, name=str(path), **place)


def table_image(
    table: Table, first_row: str | None, no_data: float | None = None, **place: Any
) -> Image:
    """A matrix of masses, without the labels that pandas and R put on its rows and columns."""
    if names_coordinates(table.header or []):
        raise InputError(f"{table.name}: its header names coordinates: it is points, not an image")
    if not set(NOT_A_NUMBER).isdisjoint(table.header or []):
        raise InputError(f"{table.name}: {shown(table.header)} is no header, and no row of numbers")
    if no_data is not None and np.isnan(_number(no_data)):
        table = replace(table, cells=np.where(np.isin(table.cells, NOT_A_NUMBER), "0", table.cells))
    table = settled(table, first_row)
    values = table.numbers(np.arange(has_index(table), table.cells.shape[1]))
    image = array_image(values, table.name, no_data, **place)
    if len(values) > 2 and (np.diff(values[:, 0]) == 1).all() and not has_index(table):
        message = f"{table.name}: the first column counts the rows, but is read as pixels"
        warnings.warn(message, InputWarning, stacklevel=3)
    return image


def array_image(values: Floats, name: str, no_data: float | None = None, **place: Any) -> Image:
    """An array of masses. `place` are the `box`, `pixel_size` and `unit` of `Image`."""
    if values.ndim == 3 and values.shape[2] in (3, 4) and min(values.shape[:2]) > 16:
        warnings.warn(
            f"{name}: an array of shape {values.shape} is read as a volume; "
            "if it is a colour picture, save it as PNG or with two axes",
            InputWarning,
            stacklevel=3,
        )
    if no_data is not None:
        values = np.where(no_data_mask(values, no_data), 0.0, values)
    return Image(values, name=name, **place)


def no_data_mask(values: Floats, no_data: float | None) -> Mask:
    """Where `values` are `no_data`, as their dtype would store it: -9999.9 is not exact."""
    if no_data is None:
        return np.zeros(values.shape, dtype=bool)
    with np.errstate(over="ignore"):
        return np.isnan(values) if np.isnan(number := _number(no_data)) else values == number


def _number(no_data: float) -> float:
    if not isinstance(no_data, Real) or isinstance(no_data, bool):
        raise InputError(f"no_data must be a number or NaN, not {shown(no_data)}")
    return float(no_data)


def _volume(path: Path, no_data: float | None, place: dict[str, Any]) -> Image:
    is_placed = any(given is not None for given in place.values())
    if is_nifti(path):
        values, box, unit = read_nifti(path)
        place = place if is_placed else {"box": box, "unit": unit}
    else:
        values = read_stack(path)
        place = (
            place if is_placed else dict(zip(("pixel_size", "unit"), voxel_size(path), strict=True))
        )
    image = Image(np.where(no_data_mask(values, no_data), 0, values), name=str(path), **place)
    if share := _background(image.values)[0]:
        warnings.warn(
            f"{path}: the background holds {share:.0%} of the mass, as in a volume the value is "
            "the mass; subtract it, or name it with --no-data (no_data = in a problem file)",
            InputWarning,
            stacklevel=3,
        )
    return image


def _read_picture(path: Path, no_data: float | None) -> tuple[Floats, float, Floats | float, bool]:
    """Grey values the way up that a viewer shows, their full scale, opacity, and if 0 is white."""
    import PIL.Image
    import PIL.ImageOps

    too_large = InputError(f"{path}: the picture is over the limit of {MAX_PIXELS:,} pixels")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as stream,
            PIL.Image.open(stream, formats=_FORMATS) as picture,
        ):
            if picture.width * picture.height > MAX_PIXELS:
                raise too_large
            # The later frames of a camera's MPO file are previews.
            if picture.format != "MPO" and getattr(picture, "n_frames", 1) > 1:
                raise InputError(f"{path}: holds several frames: save one of them, or a TIFF stack")
            tags = dict(getattr(picture, "tag_v2", {}))
            upright = PIL.ImageOps.exif_transpose(picture)
            if upright.mode == "F" or upright.mode.startswith("I"):
                return _deep_grey(upright, path, tags, no_data)
            if no_data is None and not upright.has_transparency_data:
                return np.asarray(upright.convert("L")), 255.0, 1.0, False
            colours = upright.convert("RGBA")
            absent = no_data_mask(np.asarray(colours)[..., :3], no_data).all(axis=2)
            opacity = np.where(absent, 0, np.asarray(colours.getchannel("A")) / 255)
            return np.where(absent, 0, np.asarray(colours.convert("L"))), 255.0, opacity, False
    except InputError:
        raise
    except PIL.Image.DecompressionBombError:
        raise too_large from None
    except PIL.UnidentifiedImageError:
        raise InputError(
            f"{path}: not a picture that can be read ({', '.join(_FORMATS)}, an array or NIfTI)"
        ) from None
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"{path}: the picture is truncated or damaged: {error}") from None


def _deep_grey(
    picture: Any, path: Path, tags: dict[int, Any], no_data: float | None
) -> tuple[Floats, float, Floats | float, bool]:
    """Grey of more than 8 bits, which Pillow's own conversion would clip. `tags` are a TIFF's."""
    values, bits = np.asarray(picture), tags.get(_TIFF_BITS, (16,))[0]
    unsigned = picture.mode != "F" and tags.get(_TIFF_SAMPLE_FORMAT, _UNSIGNED) == _UNSIGNED
    values = values.astype(np.uint32) if unsigned else values  # Pillow's are signed
    absent = no_data_mask(values, no_data)
    values = without_rounding(np.where(absent, 0, values).astype(float))
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{path}: the pixel at row {row}, column {column} is {values[row, column]:g}: "
            "values must be finite and not negative"
        )
    largest = 2**bits - 1 if unsigned and bits <= 16 else max(1.0, values.max())
    clear = picture.info.get("transparency")
    opacity = ~absent if clear is None else ~absent & (values != clear)
    return values, largest, opacity, tags.get(_TIFF_PHOTOMETRIC) == _WHITE_IS_ZERO


def _background(mass: Floats) -> tuple[float, bool]:
    """The share of the mass in the background, or 0 up to a half, and whether its level is low.

    The background is the level of most of the border, if there is such a level.
    """
    border = np.concatenate([mass.take([0, -1], axis).ravel() for axis in range(mass.ndim)])
    level, spread = np.median(border), np.ptp(mass)
    if spread == 0 or np.mean(np.abs(border - level) <= 0.1 * spread) < 0.75:
        return 0.0, False
    share = np.minimum(mass, level).sum() / mass.sum()
    return share if share > 0.5 else 0.0, level - mass.min() < spread / 2


def _warn_of_background(mass: Floats, path: Path, bright: bool) -> None:
    share, is_low = _background(mass)
    if not share:
        return
    advice = _other_setting(bright)
    if is_low:
        advice = f"make it pure {'black' if bright else 'white'} or transparent if it is no mass"
    warnings.warn(
        f"{path}: the background holds {share:.0%} of the mass; {advice}",
        InputWarning,
        stacklevel=3,
    )


def _other_setting(bright: bool) -> str:
    if bright:
        return f"if dark is mass, leave out {_SETTING}"
    return f"if bright is mass, set {_SETTING}"
