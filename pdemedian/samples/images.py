"""Pictures and arrays as samples."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.first_row import has_index, settled
from pdemedian.samples.kinds import Image
from pdemedian.samples.npy import read_npy
from pdemedian.samples.tables import TABLE_SUFFIXES, Table, names_coordinates, read_table
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.text import FilePath, checked_file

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
) -> Image:
    """Read a picture, in which dark is mass unless `bright`, or a `.npy` array or table of masses.

    Transparent pixels hold no mass. `white` is the value of a white pixel, by default the largest
    that the format holds. Neither it nor `bright` changes an array or a table. `first_row`,
    "names" or "data", says what a table's first row is if it reads like `0,1,2`.
    """
    path = checked_file(path)
    corners = None if box is None else tuple(box)
    if path.suffix.lower() == ".npy":
        return Image(_array_masses(path), corners, str(path))
    if path.suffix.lower() in TABLE_SUFFIXES:
        return table_image(read_table(path, is_header=names_coordinates), first_row, corners)
    values, largest, opacity, inverted = _read_picture(path)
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
        return Image(mass, corners, str(path))
    if not mass.any():
        raise InputError(
            f"{path}: the sample is empty: every pixel is {'black' if bright else 'white'} or "
            f"transparent; {_other_setting(bright)}"
        )
    _warn_of_background(mass, path, bright)
    return Image(mass, corners, str(path))


def table_image(table: Table, first_row: str | None, box: tuple[float, ...] | None = None) -> Image:
    """A matrix of masses, without the labels that pandas and R put on its rows and columns."""
    if names_coordinates(table.header or []):
        raise InputError(f"{table.name}: its header names coordinates: it is points, not an image")
    table = settled(table, first_row)
    values = table.numbers(np.arange(has_index(table), table.cells.shape[1]))
    image = Image(values, box, table.name)
    if len(values) > 2 and (np.diff(values[:, 0]) == 1).all() and not has_index(table):
        message = f"{table.name}: the first column counts the rows, but is read as pixels"
        warnings.warn(message, InputWarning, stacklevel=3)
    return image


def _array_masses(path: Path) -> Floats:
    values = read_npy(path, MAX_PIXELS)
    if values.ndim == 3 and values.shape[2] in (3, 4) and min(values.shape[:2]) > 16:
        warnings.warn(
            f"{path}: an array of shape {values.shape} is read as a volume; "
            "if it is a colour picture, save it as PNG or with two axes",
            InputWarning,
            stacklevel=3,
        )
    return values


def _read_picture(path: Path) -> tuple[Floats, float, Floats | float, bool]:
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
                raise InputError(
                    f"{path}: holds several frames: save one of them, or a volume as .npy"
                )
            tags = dict(getattr(picture, "tag_v2", {}))
            upright = PIL.ImageOps.exif_transpose(picture)
            if upright.mode == "F" or upright.mode.startswith("I"):
                return _deep_grey(upright, path, tags)
            if not upright.has_transparency_data:
                return np.asarray(upright.convert("L")), 255.0, 1.0, False
            colours = upright.convert("RGBA")
            opacity = np.asarray(colours.getchannel("A")) / 255
            return np.asarray(colours.convert("L")), 255.0, opacity, False
    except InputError:
        raise
    except PIL.Image.DecompressionBombError:
        raise too_large from None
    except PIL.UnidentifiedImageError:
        raise InputError(
            f"{path}: not a picture that can be read ({', '.join(_FORMATS)}, or a .npy array)"
        ) from None
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"{path}: the picture is truncated or damaged: {error}") from None


def _deep_grey(
    picture: Any, path: Path, tags: dict[int, Any]
) -> tuple[Floats, float, Floats | float, bool]:
    """Grey of more than 8 bits, which Pillow's own conversion would clip. `tags` are a TIFF's."""
    values, bits = np.asarray(picture), tags.get(_TIFF_BITS, (16,))[0]
    unsigned = picture.mode != "F" and tags.get(_TIFF_SAMPLE_FORMAT, _UNSIGNED) == _UNSIGNED
    values = (values.astype(np.uint32) if unsigned else values).astype(float)  # Pillow's are signed
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{path}: the pixel at row {row}, column {column} is {values[row, column]:g}: "
            "values must be finite and not negative"
        )
    largest = 2**bits - 1 if unsigned and bits <= 16 else max(1.0, values.max())
    clear = picture.info.get("transparency")
    opacity = 1.0 if clear is None else values != clear
    return values, largest, opacity, tags.get(_TIFF_PHOTOMETRIC) == _WHITE_IS_ZERO


def _warn_of_background(mass: Floats, path: Path, bright: bool) -> None:
    """The background is the level of most of the border, if there is such a level."""
    border = np.concatenate([mass[0], mass[-1], mass[:, 0], mass[:, -1]])
    level, spread = np.median(border), np.ptp(mass)
    if spread == 0 or np.mean(np.abs(border - level) <= 0.1 * spread) < 0.75:
        return
    share = np.minimum(mass, level).sum() / mass.sum()
    if share <= 0.5:
        return
    advice = _other_setting(bright)
    if level - mass.min() < spread / 2:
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
