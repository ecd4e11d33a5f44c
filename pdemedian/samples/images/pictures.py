"""Pictures, in which dark or bright is mass."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.arrays import no_data_mask
from pdemedian.samples.images.stacks import TIFF_SUFFIXES, picture_page
from pdemedian.samples.kinds import CLIP, clipped, without_rounding
from pdemedian.samples.rasters import Raster
from pdemedian.samples.reading import Reading
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError, warn
from pdemedian.support.limits import MAX_PIXELS

# Raster formats only: Pillow would hand PostScript to an interpreter.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_TIFF_BITS, _TIFF_PHOTOMETRIC, _TIFF_ORIENTATION, _TIFF_SAMPLE_FORMAT = 258, 262, 274, 339
_WHITE_IS_ZERO, _UNSIGNED = 0, (1,)
_WHITE = "--white (white = in a problem file or in Python)"
_SETTING = "bright = true in a problem file, --bright on the command line"


# The values, their full scale if the format has one, the opacity, and whether 0 is white.
Grey = tuple[Floats, float | None, Floats | float, bool]


def read_picture(path: Path, how: Reading, *, is_cost: bool) -> Raster:
    """A cost's scale is the unit of the answer, so where that is in doubt, it says so."""
    white, bright = how.white, how.bright
    values, depth, opacity, inverted = _read_picture(path, how.no_data)
    values, notes = clipped(values, str(path)) if how.clip_negative else (values, ())
    values = _checked(values, path) if values.dtype.kind == "f" else values
    largest, is_direct = depth or max(1.0, values.max()), bright != inverted
    if white is not None:
        largest = positive_number(white, f"{path}: white")
        if values.max() > largest:
            raise InputError(f"{path}: white is {largest:g}, but a pixel is {values.max():g}")
    elif depth is None and (is_direct or (is_cost and largest > 1)):
        largest, is_direct = 1.0, True  # measurements, which have no white
    elif is_cost and (path.suffix.lower() in TIFF_SUFFIXES or depth != 255):
        warn(
            f"{path}: is a picture, so a value v costs {'' if is_direct else '1 − '}v/{largest:g}. "
            f"For v itself, save it as an array, or as floats with {_SETTING}; else give {_WHITE}"
        )
    mass = (values / largest if is_direct else 1 - values / largest) * opacity
    unused_range = values.min() < values.max() <= largest / 4
    if not mass.any():
        raise InputError(
            f"{path}: the sample is empty: every pixel is {'black' if bright else 'white'} or "
            f"transparent; {_other_setting(bright)}"
        )
    if not is_cost and white is None and not is_direct and unused_range and np.all(opacity == 1):
        warn(
            f"{path}: the values reach only {values.max():g} of {largest:g}, so every pixel holds "
            f"mass. Give the value that holds none with {_WHITE}, or {_other_setting(bright)}"
        )
    elif not is_cost:
        _warn_of_background(mass, path, bright)
    return Raster(mass[None], {"notes": notes})


def _checked(values: Floats, path: Path) -> Floats:
    values = without_rounding(values)
    if (bad := ~np.isfinite(values) | (values < 0)).any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{path}: the pixel at row {row}, column {column} is {values[row, column]:g}: "
            f"values must be finite and not negative{CLIP if values[row, column] < 0 else ''}"
        )
    return values


def _read_picture(path: Path, no_data: float | None) -> Grey:
    """The way up that a viewer shows it."""
    import PIL.Image
    import PIL.ImageOps

    shown: Any
    page, shown = picture_page(path)
    too_large = InputError(f"{path}: the picture is over the limit of {MAX_PIXELS:,} pixels")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as stream,
            PIL.Image.open(stream, formats=_FORMATS) as picture,
        ):
            picture.seek(page or 0)
            if picture.width * picture.height > MAX_PIXELS:
                raise too_large
            # The later frames of a camera's MPO file are previews.
            if page is None and picture.format != "MPO" and getattr(picture, "n_frames", 1) > 1:
                raise InputError(f"{path}: holds several frames: save one of them, or a TIFF stack")
            tags = dict(getattr(picture, "tag_v2", {}))
            if not np.all(shown) and tags.get(_TIFF_ORIENTATION, 1) != 1:
                raise InputError(f"{path}: has a mask and an orientation tag: save it upright")
            shown = np.all(shown) or shown
            upright = PIL.ImageOps.exif_transpose(picture)
            if upright.mode == "F" or upright.mode.startswith("I"):
                return _deep_grey(upright, tags, no_data, shown)
            if no_data is None and not upright.has_transparency_data:
                return np.asarray(upright.convert("L")), 255.0, shown, False
            colours = upright.convert("RGBA")
            absent = no_data_mask(np.asarray(colours)[..., :3], no_data).all(axis=2) | ~shown
            opacity = np.where(absent, 0, np.asarray(colours.getchannel("A")) / 255)
            return np.where(absent, 0, np.asarray(colours.convert("L"))), 255.0, opacity, False
    except InputError:
        raise
    except PIL.Image.DecompressionBombError:
        raise too_large from None
    except PIL.UnidentifiedImageError:
        raise InputError(
            f"{path}: not a picture that can be read ({', '.join(_FORMATS)}). Arrays, tables, "
            "NetCDF and scans are known by their suffixes: .npy, .npz, .mat, .csv, .nc, .nii, .gii"
        ) from None
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"{path}: the picture is truncated or damaged: {error}") from None


def _deep_grey(picture: Any, tags: dict[int, Any], no_data: float | None, shown: Any) -> Grey:
    """Grey of more than 8 bits, which Pillow's own conversion would clip. `tags` are a TIFF's."""
    values, bits = np.asarray(picture), tags.get(_TIFF_BITS, (16,))[0]
    unsigned = picture.mode != "F" and tags.get(_TIFF_SAMPLE_FORMAT, _UNSIGNED) == _UNSIGNED
    values = values.astype(np.uint32) if unsigned else values  # Pillow's are signed
    absent = no_data_mask(values, no_data) | ~shown
    values = np.where(absent, 0, values).astype(float)
    largest = 2**bits - 1 if unsigned and bits <= 16 else None
    clear = picture.info.get("transparency")
    opacity = ~absent if clear is None else ~absent & (values != clear)
    return values, largest, opacity, tags.get(_TIFF_PHOTOMETRIC) == _WHITE_IS_ZERO


def background(mass: Floats) -> tuple[float, bool]:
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
    share, is_low = background(mass)
    if not share:
        return
    advice = _other_setting(bright)
    if is_low:
        advice = f"make it pure {'black' if bright else 'white'} or transparent if it is no mass"
    warn(f"{path}: the background holds {share:.0%} of the mass; {advice}")


def _other_setting(bright: bool) -> str:
    if bright:
        return f"if dark is mass, leave out {_SETTING}"
    return f"if bright is mass, set {_SETTING}"
