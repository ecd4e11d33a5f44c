"""Pictures and arrays as samples."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.kinds import Image
from pdemedian.samples.npy import read_npy
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_PIXELS
from pdemedian.support.text import FilePath, checked_file

# Raster formats only: Pillow would hand PostScript to an interpreter.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_TIFF_PHOTOMETRIC, _WHITE_IS_ZERO = 262, 0
_SETTING = "bright = true in a problem file, --bright on the command line"


def read_image(
    path: FilePath, *, box: Sequence[float] | None = None, bright: bool = False
) -> Image:
    """Read a picture, in which dark is mass unless `bright`, or a `.npy` array of masses.

    Transparent pixels hold no mass. `bright` does not change an array.
    """
    path = checked_file(path)
    corners = None if box is None else tuple(box)
    if path.suffix.lower() == ".npy":
        return Image(_array_masses(path), corners, str(path))
    lightness, opacity = _read_picture(path)
    mass = (lightness if bright else 1 - lightness) * opacity
    if not mass.any():
        raise InputError(
            f"{path}: the sample is empty: every pixel is {'black' if bright else 'white'} or "
            f"transparent; {_other_setting(bright)}"
        )
    _warn_of_background(mass, path, bright)
    return Image(mass, corners, str(path))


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


def _read_picture(path: Path) -> tuple[Floats, Floats | float]:
    """Lightness and opacity, both from 0 to 1, the way up that a viewer shows."""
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
            inverted = getattr(picture, "tag_v2", {}).get(_TIFF_PHOTOMETRIC) == _WHITE_IS_ZERO
            upright = PIL.ImageOps.exif_transpose(picture)
            if upright.mode == "F" or upright.mode.startswith("I"):
                sixteen_bits = upright.mode.startswith("I;16") or picture.format in ("PNG", "PPM")
                return _deep_grey(upright, path, sixteen_bits, inverted)
            if not upright.has_transparency_data:
                return np.asarray(upright.convert("L")) / 255, 1.0
            colours = upright.convert("RGBA")
            return np.asarray(colours.convert("L")) / 255, np.asarray(colours.getchannel("A")) / 255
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
    picture: Any, path: Path, sixteen_bits: bool, inverted: bool
) -> tuple[Floats, Floats | float]:
    """Grey of more than 8 bits, which Pillow's own conversion would clip."""
    values = np.asarray(picture).astype(float)
    bad = ~np.isfinite(values) | (values < 0)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{path}: the pixel at row {row}, column {column} is {values[row, column]:g}: "
            "values must be finite and not negative"
        )
    lightness = values / (65535 if sixteen_bits else max(1.0, values.max()))
    clear = picture.info.get("transparency")
    return 1 - lightness if inverted else lightness, 1.0 if clear is None else values != clear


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
