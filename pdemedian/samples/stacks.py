"""TIFF stacks, with the voxel size that ImageJ or OME metadata give them."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.arrays import check_size, decoding, real_values
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.limits import MAX_PIXELS

TIFF_SUFFIXES = (".tif", ".tiff")

VoxelSize = tuple[tuple[float, ...] | None, str | None]  # along x, y and z, and the unit

_DEPTH_AXES = ("ZYX", "QYX", "IYX")  # the last two are tifffile's for pages with no meaning given
_METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_MICROMETRE = ("um", "micron", "microns", "micrometer", "μm", "\\u00b5m")


def is_stack(path: Path) -> bool:
    """Whether this is a TIFF of several frames, or was one before it was cut short."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return False
    import tifffile

    # What tifffile cannot open goes to the reader of pictures, which says what is wrong.
    with suppress(Exception), _complaints() as complaints, tifffile.TiffFile(path) as tiff:
        if len(tiff.pages) > 1 or (tiff.imagej_metadata or {}).get("images", 1) > 1:
            return True
        return tiff.series[0].size > tiff.pages[0].size or "page offset" in "".join(complaints)
    return False


def read_stack(path: Path) -> Floats:
    """The values (layers, rows, columns), in the file's order and dtype."""
    with _opened(path) as (tiff, shape):
        values = np.concatenate([series.asarray().ravel() for series in tiff.series])
        return real_values(values.reshape(shape), path)


def voxel_size(path: Path) -> VoxelSize:
    with _opened(path) as (tiff, _):
        sizes, units = _calibration(tiff)
        if sizes[2] is not None:
            units = [_unit(unit) for unit in units]
            factors = [
                1 if unit == units[0] else _METRES[unit] / _METRES[units[0]] for unit in units
            ]
            return tuple((np.array(sizes, dtype=float) * factors).tolist()), units[0] or None
    if sizes[0] != sizes[1] or units[0]:
        warnings.warn(
            f"{path}: gives no distance between its layers, so its voxels are taken for cubes; "
            "--pixel-size X Y Z (pixel_size = in a problem file or in Python) sets their size",
            InputWarning,
            stacklevel=3,
        )
    return None, None


def write_stack(values: Floats, like: Path, path: Path) -> None:
    """An ImageJ stack of single precision, with the voxel size of `like`."""
    import tifffile

    with _opened(like) as (_, shape):
        if values.shape != shape:
            raise InputError(f"{like}: an array of shape {values.shape} does not fit its voxels")
    with warnings.catch_warnings(action="ignore"):  # reading it has warned already
        sizes, unit = voxel_size(like)
    metadata: dict[str, Any] = {"axes": "ZYX"}
    if sizes:
        metadata |= {"spacing": sizes[2], "unit": (unit or "pixel").replace("µ", "u")}
    resolution = (1 / sizes[0], 1 / sizes[1]) if sizes else None
    tifffile.imwrite(
        path, np.float32(values), imagej=True, resolution=resolution, metadata=metadata
    )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, tuple[int, ...]]]:
    """The file, with its data unread, and the shape of its volume."""
    import tifffile

    with decoding(path, "a TIFF stack that can be read"), _complaints() as complaints:
        with tifffile.TiffFile(path) as tiff:
            first, count = tiff.series[0], len(tiff.series)
            # A stack that was written page by page has a series for each.
            paged = first.axes == "YX" and all(one.shape == first.shape for one in tiff.series)
            if not (paged or (count == 1 and first.axes in _DEPTH_AXES)):
                raise InputError(
                    f"{path}: holds several frames that are no stack of grey pictures along z "
                    f"({count} series, the first with axes {first.axes} and shape {first.shape}): "
                    "save one channel at one time"
                )
            if first.keyframe.tags.valueof("Orientation", 1) != 1:
                raise InputError(
                    f"{path}: a stack's orientation tag is not applied: save it upright"
                )
            shape = (count, *first.shape) if paged else first.shape
            check_size(path, shape, MAX_PIXELS)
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
