"""GeoTIFF, through rasterio."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.samples.arrays import check_size, no_data_mask, real_values
from pdemedian.samples.images.stacks import TIFF_SUFFIXES
from pdemedian.samples.rasters import Frame, Raster, as_stored, upright
from pdemedian.samples.reading import STACK, VARIABLE, Reading
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError, decoding, warn
from pdemedian.support.inputs import note_input
from pdemedian.support.machine.extras import map_library
from pdemedian.support.text import choices, known_as, shown

# The pixel scale, tie points, transformation, reference system, no-data value and RPCs.
_TAGS = (33550, 33922, 34264, 34735, 42113, 50844)
_TO_CENTRES = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
_COLOURS, _LUMA = ["red", "green", "blue"], np.array([299, 587, 114])
_UNITS = {"metre": "m", "kilometre": "km"}


def is_geotiff(path: Path) -> bool:
    """Whether a TIFF's tags, or a file beside it, put it on a map."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return False
    import tifffile

    notes = _beside(path, f"{path.suffix}.aux.xml")
    world_files = _beside(path, ".tfw", ".tifw", ".tiffw", ".wld")
    if world_files or (notes and b"<GeoTransform" in notes[0].read_bytes()):
        return True
    with suppress(Exception), tifffile.TiffFile(path) as tiff:  # another reader names the fault
        return any(tag in tiff.pages.first.tags for tag in _TAGS)
    return False


def read_geotiff(path: Path, how: Reading) -> Raster:
    """The value is the mass, unless the bands are the colours of a picture."""
    with _opened(path, sidecars=True) as file:
        affine, crs, absent = _affine(file, path), file.crs, file.nodata
        scales, offsets = np.array(file.scales), np.array(file.offsets)
        names = [name or str(k) for k, name in enumerate(file.descriptions, 1)]
    with _opened(path) as file:
        kinds = [kind.name for kind in file.colorinterp]
        is_picture = kinds[:3] == _COLOURS and file.dtypes[0] == "uint8"
        is_picture &= how.variable is None and not how.stack
        bands = [0, 1, 2] if is_picture else _bands(path, names, kinds, how)
        check_size(path, (len(bands), *file.shape))
        stored = file.read([k + 1 for k in bands], masked=True)
    values = real_values(stored.data, path)
    missing = np.ma.getmaskarray(stored) | np.isnan(values) | _masked_beside(path, values.shape)
    missing |= no_data_mask(values, absent) | no_data_mask(values, how.no_data)
    if is_picture:
        light = np.tensordot(_LUMA, values, 1)[None] / (255 * _LUMA.sum())
        values, missing = light if how.bright else 1 - light, missing.all(axis=0)
        warn(
            f"{path}: is read as a colour picture, in which {'bright' if how.bright else 'dark'} "
            f"is mass; for the values of one band, pass {VARIABLE}"
        )
    else:
        values = values * scales[bands, None, None] + offsets[bands, None, None]
    if kinds == ["palette"]:
        warn(f"{path}: the mass is the number of each pixel's colour in the palette")
    values = np.where(missing, 0.0, values)
    labels = [names[k] for k in bands] if len(values) > 1 else [""]
    if affine is None:
        return Raster(values, {}, labels)
    values, box, axes = upright(values.T, affine, path)
    unit = None
    if crs:
        crs = map_library("pyproj", path).CRS(crs.to_wkt(version="WKT2_2019"))
        unit = _UNITS.get(unit := crs.axis_info[0].unit_name, unit)
        if crs.is_geographic and unit != "degree":
            box = tuple(math.degrees(crs.axis_info[0].unit_conversion_factor * x) for x in box)
    place = {"box": box, "unit": unit, "frame": Frame(crs or None, axes)}
    return Raster(values, place, labels)


def write_geotiff(values: Floats, like: Path, path: Path, before: Sequence[int] | None) -> None:
    """One band of doubles, on the pixels of `like` and in its reference system."""
    rasterio = map_library("rasterio", like)
    with _opened(like, sidecars=True) as file:
        affine, shape, place = _affine(file, like), file.shape[::-1], {"crs": file.crs}
        if affine is not None:
            stored, move = as_stored(values, affine, shape, before or ())
            corners = _TO_CENTRES @ move @ np.linalg.inv(_TO_CENTRES)
            transform = np.reshape(file.transform, (3, 3)) @ corners
            values, place["transform"] = stored.T, rasterio.Affine(*transform[:2].ravel())
    layout = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": "float64"}
    # In memory, so that GDAL leaves no file of its own beside it.
    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", compress="deflate", nodata=np.nan, **layout, **place) as f:
            f.write(values, 1)
        path.write_bytes(memory.read())


@contextmanager
def _opened(path: Path, *, sidecars: bool = False) -> Iterator[Any]:
    """With `sidecars`, ask for no pixel: GDAL would open overviews and masks, wherever they are."""
    rasterio = map_library("rasterio", path)
    with (
        decoding(path, "a GeoTIFF"),
        rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="FALSE" if sidecars else "EMPTY_DIR"),
        rasterio.open(path.absolute(), driver="GTiff") as file,
    ):
        if not sidecars and file.tags(ns="OVERVIEWS"):
            raise InputError(f"{path}: names another file for its overviews: save it without that")
        yield file


def _affine(file: Any, path: Path) -> Floats | None:
    """From an index [column, row] to the centre of its pixel."""
    if not file.transform.is_identity:
        return np.reshape(file.transform, (3, 3)) @ _TO_CENTRES
    if file.gcps[0] or file.rpcs:
        raise InputError(f"{path}: is placed by control points: put it on a grid with 'rio warp'")
    return None


def _bands(path: Path, names: list[str], kinds: list[str], how: Reading) -> list[int]:
    """Counted from 0."""
    if (variable := how.variable) is not None:
        if names.count(name := known_as(str(variable), names)) == 1:
            return [names.index(name)]
        if name.isdecimal() and 1 <= int(name) <= len(names):
            return [int(name) - 1]
        raise InputError(f"{path}: no single band is {shown(variable)}; {choices(name, names)}")
    bands = [k for k, kind in enumerate(kinds) if kind != "alpha"]
    if len(bands) > 1 and not how.stack:
        raise InputError(
            f"{path}: has the bands {shown(names, 200)}: choose one with {VARIABLE}, "
            f"or for a sample each, pass {STACK}"
        )
    return bands


def _masked_beside(path: Path, shape: tuple[int, ...]) -> Mask:
    for sidecar in _beside(path, f"{path.suffix}.msk"):
        with _opened(sidecar) as file:
            if (file.count, *file.shape) != (1, *shape[1:]):
                raise InputError(f"{sidecar}: is not one mask for all pixels of {path.name}")
            return file.read() == 0
    return np.zeros(shape, dtype=bool)


def _beside(path: Path, *suffixes: str) -> list[Path]:
    """The files with these suffixes in place of that of `path`. They are inputs too."""
    names = (path.stem + end for suffix in suffixes for end in (suffix, suffix.upper()))
    found = [other for name in names if (other := path.with_name(name)).is_file()]
    for other in found:
        note_input(other)
    return found
