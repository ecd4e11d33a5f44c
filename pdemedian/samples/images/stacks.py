"""TIFF stacks, with the voxel size that ImageJ or OME metadata give them."""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.arrays import check_size, real_values
from pdemedian.samples.rasters import Raster, numbered
from pdemedian.samples.reading import STACK
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError, decoding, warn

TIFF_SUFFIXES = (".tif", ".tiff")

VoxelSize = tuple[tuple[float, ...] | None, str | None]  # along x, y and z, and the unit

_DEPTH_AXES = ("ZYX", "QYX", "IYX")  # the last two are tifffile's for pages with no meaning given
_SERIES_AXES = re.compile("[TCZQI][ZQ]?YX")
_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_MICROMETRE = ("um", "micron", "microns", "micrometer", "μm", "\\u00b5m")


def is_stack(path: Path) -> bool:
    """Whether this is a TIFF of several frames, or was one before it was cut short."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return False
    import tifffile

    try:
        with _complaints() as complaints, tifffile.TiffFile(path) as tiff:
            _check_ome_header(tiff, path)
            frames = list(islice(filter(_is_frame, tiff.pages), 2))
            if len(frames) > 1 or (tiff.imagej_metadata or {}).get("images", 1) > 1:
                return True
            return _series(tiff)[0].size > frames[0].size or "page offset" in "".join(complaints)
    except InputError:
        raise
    except Exception:  # the reader of pictures says what is wrong
        return False


def picture_page(path: Path) -> tuple[int | None, Mask | bool]:
    """Which page of a TIFF is its only frame, if that is known, and which of its pixels show."""
    import tifffile

    if path.suffix.lower() not in TIFF_SUFFIXES:
        return None, True
    with _complaints(), ExitStack() as stack:
        try:
            tiff = stack.enter_context(tifffile.TiffFile(path))
            (page,) = (k for k, one in enumerate(tiff.pages) if _is_frame(one))
        except Exception:  # as above
            return None, True
        with decoding(path, "a TIFF with a mask"):
            return page, _shown(tiff, path, tiff.pages[page].shape[:2])


def read_stack(path: Path, *, stack: bool) -> Raster:
    """A volume, in the file's order and dtype. With `stack`, its first axis lists samples."""
    with _opened(path, stack=stack) as (tiff, shape):
        values = np.concatenate([series.asarray().ravel() for series in _series(tiff)])
        values = real_values(values.reshape(shape), path)
        values = np.where(_shown(tiff, path, shape), values, values.dtype.type(0))
    sizes, unit = _voxel_size(path, values.ndim - stack, stack=stack)
    place = {"pixel_size": sizes, "unit": unit}
    return Raster(values, place, numbered(len(values))) if stack else Raster(values[None], place)


def write_stack(values: Floats, like: Path, path: Path, *, stack: bool) -> None:
    """For ImageJ, in single precision and with the voxel size of `like`."""
    import tifffile

    with _opened(like, stack=stack) as (_, shape):
        if values.shape != shape[stack:]:
            raise InputError(f"{like}: an array of shape {values.shape} does not fit its voxels")
    with warnings.catch_warnings(action="ignore"):  # reading it has warned already
        sizes, unit = _voxel_size(like, values.ndim, stack=stack)
    metadata: dict[str, Any] = {"axes": "ZYX"[-values.ndim :]}
    if sizes:
        metadata |= {"spacing": sizes[-1], "unit": (unit or "pixel").replace("µ", "u")}
    resolution = (1 / sizes[0], 1 / sizes[1]) if sizes else None
    tifffile.imwrite(
        path, np.float32(values), imagej=True, resolution=resolution, metadata=metadata
    )


def _voxel_size(path: Path, axes: int, *, stack: bool) -> VoxelSize:
    with _opened(path, stack=stack) as (tiff, _):
        sizes, units = (found[:axes] for found in _calibration(tiff))
        units = [_unit(unit) for unit in units]
        if None not in sizes and (axes == 3 or units[0] or sizes[0] != sizes[1]):
            factors = [
                1 if unit == units[0] else _METRES[unit] / _METRES[units[0]] for unit in units
            ]
            return tuple((np.array(sizes, dtype=float) * factors).tolist()), units[0] or None
    if axes == 3 and (sizes[0] != sizes[1] or units[0]):
        warn(
            f"{path}: gives no distance between its layers, so its voxels are taken for cubes; "
            "--pixel-size X Y Z (pixel_size = in a problem file or in Python) sets their size"
        )
    return None, None


def _is_frame(page: Any) -> bool:
    """Overviews, thumbnails and masks belong to another page."""
    return not (page.keyframe.is_reduced or page.keyframe.is_mask)


def _series(tiff: Any) -> list[Any]:
    return [series for series in tiff.series if _is_frame(series.keyframe)]


def _shown(tiff: Any, path: Path, shape: tuple[int, ...]) -> Mask | bool:
    masks = [page for page in tiff.pages if page.keyframe.is_mask and not page.keyframe.is_reduced]
    for page in masks:
        check_size(path, (len(masks), *page.shape))
    return np.reshape([page.asarray() for page in masks], shape) != 0 if masks else True


def _check_ome_header(tiff: Any, path: Path) -> None:
    """tifffile lists every plane that the header announces, before it looks for any."""
    for tag in re.findall(r"<[\w:]*(?:Pixels|TiffData)\s[^>]*", tiff.ome_metadata or ""):
        counts = re.findall(r"\b(?:Size[ZCT]|PlaneCount|NumPlanes)\s*=\s*.\s*\+?(\d{1,99})", tag)
        if (planes := math.prod(map(int, counts))) > path.stat().st_size:
            raise InputError(f"{path}: damaged: it is too small for its {planes:,} planes")


@contextmanager
def _opened(path: Path, *, stack: bool) -> Iterator[tuple[Any, tuple[int, ...]]]:
    """The file, with its data unread, and the shape of all its frames."""
    import tifffile

    with decoding(path, "a TIFF stack that can be read"), _complaints() as complaints:
        with tifffile.TiffFile(path) as tiff:
            first, count = (series := _series(tiff))[0], len(series)
            # A stack that was written page by page has a series for each.
            paged = first.axes == "YX" and all(one.shape == first.shape for one in series)
            is_series = count == 1 and _SERIES_AXES.fullmatch(first.axes)
            if not (paged or (is_series and (stack or first.axes in _DEPTH_AXES))):
                advice = f"pass {STACK}" if is_series else "save one channel at one time"
                raise InputError(
                    f"{path}: holds several frames that are no stack of grey pictures along z "
                    f"({count} series, the first with axes {first.axes} and shape {first.shape}): "
                    f"{advice}"
                )
            if first.keyframe.tags.valueof("Orientation", 1) != 1:
                raise InputError(
                    f"{path}: a stack's orientation tag is not applied: save it upright"
                )
            shape = (count, *first.shape) if paged else first.shape
            check_size(path, shape)
            yield tiff, shape
        if complaints:
            raise InputError(f"{path}: the stack is truncated or damaged: {complaints[0]}")


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile only logs that pages are missing, and goes on without them."""
    logger, heard = logging.getLogger("tifffile"), []
    level = logger.level

    def listen(record: logging.LogRecord) -> bool:
        heard.append(record.getMessage())
        return False

    logger.setLevel(logging.WARNING)
    logger.addFilter(listen)
    try:
        yield heard
    finally:
        logger.removeFilter(listen)
        logger.setLevel(level)


def _calibration(tiff: Any) -> tuple[list[Any], list[str]]:
    """The voxel's size along x, y and z, where None is unknown, and the unit of each."""
    if tiff.is_ome:
        from xml.etree import ElementTree

        pixels: Any = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        sizes = [pixels.get(f"PhysicalSize{axis}") for axis in "XYZ"]
        units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
        if any(sizes):
            return (sizes if all(sizes) else [*sizes[:2], None]), units
    page = tiff.pages.first
    across = [1 / count if count else 1.0 for count in page.resolution]
    notes = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    unit = notes.get("unit", "cm" if page.resolutionunit == 3 else "")
    # ImageJ leaves out a spacing of 1.
    depth = notes.get("spacing", 1.0 if tiff.is_imagej and _unit(unit) else None)
    return [*across, depth], [unit, notes.get("yunit", unit), notes.get("zunit", unit)]


def _unit(name: str) -> str:
    name = str(name).strip()
    return "µm" if name.lower() in _MICROMETRE else "" if name in ("pixel", "pixels") else name
