"""The arrays of xarray, whose coordinates say which axis is which and where the pixels lie."""

import re
import sys
from collections.abc import Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np

from pdemedian.samples.rasters import Frame, Raster, numbered
from pdemedian.samples.reading import STACK
from pdemedian.support.arrays import Floats, Ints
from pdemedian.support.coordinates import real_array
from pdemedian.support.errors import InputError, decoding
from pdemedian.support.machine.extras import map_library
from pdemedian.support.text import shown

# What CF's attributes, or a dimension's name, call each axis.
_LONGITUDE = r"(grid_|r)?lon(g|gitude)?|degrees?_?e(ast)?"
_LATITUDE = r"(grid_|r)?lat(itude)?|degrees?_?n(orth)?"
_AXES = {
    "x": rf"x|easting|projection_x_coordinate|{_LONGITUDE}",
    "y": rf"y|northing|projection_y_coordinate|{_LATITUDE}",
    "z": r"z|depth|height|altitude",
    "t": r"t|time|.* since .*",
}
_MAPPING = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_LASTING = ("axis", "standard_name", "long_name", "units", "positive")  # true of a longer axis too
_UNEVEN = 0.02  # of a pixel: what coordinates may be off by, from being written with few digits


class Labelled(Protocol):
    """An `xarray.DataArray`. That library is optional, and slow to import."""

    ndim: int
    name: object
    values: Floats
    coords: Any


def is_labelled(array: object) -> TypeGuard[Labelled]:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(array, xarray.DataArray)


def labelled_raster(array: Any, name: object, *, stack: bool) -> Raster:
    """NaN holds no mass. With `stack`, the dimension that is not in space lists the samples."""
    space, series = dimensions(array, name, stack=stack)
    array = array.squeeze([dim for dim in array.dims if dim not in (*space, *series)])
    values = real_array(array.transpose(*series, *space[::-1]).values, f"{name}: the values")
    values = np.where(np.isnan(values), 0.0, values)
    values, labels = (values, _labels(array[series[0]])) if series else (values[None], [""])
    if not any(dim in array.coords for dim in space):
        if curved := [key for key, one in array.coords.items() if one.ndim > 1]:
            raise InputError(
                f"{name}: only {shown(curved)} place its pixels, which are on no regular grid: "
                "regrid it, or give a table of points"
            )
        return Raster(values, {}, labels)
    ends = []
    for axis, dim in enumerate(space, 1):
        order, first, step = _even(array[dim], name)
        values = values.take(order, axis=-axis)
        ends.append([first - step / 2, first + step * (len(order) - 0.5)])
    units = {_unit(array[dim]) for dim in space}
    if len(units) > 1:
        found = ", ".join(f"{dim} in {_unit(array[dim]) or 'no unit'}" for dim in space)
        raise InputError(f"{name}: has {found}: give them one unit, or choose one layer")
    unit = units.pop()
    crs = _reference_system(array, unit, name)
    unit = unit or (crs and _plain(crs.axis_info[0].unit_name))
    place = {"box": tuple(np.ravel(ends, "F").tolist()), "unit": unit, "frame": Frame(crs)}
    return Raster(np.flip(values, axis=-2), place, labels)


def labelled_like(values: Floats, like: Any, name: object, before: Sequence[int]) -> Any:
    """Undo `labelled_raster` for one sample, which starts `before` pixels ahead of `like`."""
    space, _ = dimensions(like, name, stack=True)
    kept = {key: one.variable for key, one in like.coords.items() if _MAPPING & one.attrs.keys()}
    placed = [dim for dim in space if dim in like.coords]
    values = np.flip(values, axis=-2) if placed else values
    for axis, dim in enumerate(placed):
        (order, first, step), count = _even(like[dim], name), values.shape[-1 - axis]
        centres, back = like[dim].values, np.argsort(order)
        if count != len(order):
            back = np.arange(count)[:: 1 if order[0] < order[-1] else -1]
            centres = first + step * (back - before[axis])
        values = values.take(back, axis=-1 - axis)
        kept[dim] = dim, centres, {k: v for k, v in like[dim].attrs.items() if k in _LASTING}
    array = type(like)(values, kept, space[::-1], like.name)
    return array.transpose(*(dim for dim in like.dims if dim in space))


def dimensions(array: Any, name: object, *, stack: bool) -> tuple[list[Any], list[Any]]:
    """Those along x, y and perhaps z, and the one that lists samples if there is one."""
    roles = {dim: _role(array[dim]) for dim in array.dims}
    named = {role: dim for dim, role in roles.items() if role}
    spare = [dim for dim in array.dims if roles[dim] in ("", "z") and array.sizes[dim] > 1]
    space = [named.get(axis) or (spare.pop() if spare else None) for axis in "xy"]
    if None in space:
        raise InputError(f"{name}: has the dimensions {array.dims}, and no two of them are x and y")
    rest = [dim for dim in array.dims if dim not in space and array.sizes[dim] > 1]
    if len(rest) > stack and (roles[rest[-1]] == "z" or not array.coords):
        space.append(rest.pop())
    if len(rest) > stack:
        advice = "keep one of them" if rest[1:] else f"for a sample each, pass {STACK}"
        steps = " and ".join(f"{array.sizes[dim]} steps of {shown(dim)}" for dim in rest)
        raise InputError(f"{name}: has {steps}: {advice}")
    return space, rest


def _words(coordinate: Any) -> list[str]:
    said = (coordinate.attrs.get(key, "") for key in ("axis", "standard_name", "units"))
    return [str(word).strip().lower() for word in (*said, coordinate.name)]


def _role(coordinate: Any) -> str:
    if coordinate.dtype.kind in "Mm":
        return "t"
    words = _words(coordinate)
    return next((axis for x in words for axis in _AXES if re.fullmatch(_AXES[axis], x)), "")


def _unit(coordinate: Any) -> str | None:
    is_angle = any(re.fullmatch(f"{_LONGITUDE}|{_LATITUDE}", x) for x in _words(coordinate))
    return _plain(str(coordinate.attrs.get("units", "degree" if is_angle else "")))


def _plain(unit: str) -> str | None:
    unit = re.sub(r"(?i)^(deg|°).*", "degree", unit.strip())
    return re.sub(r"(?i)met(er|re)s?$", "m", re.sub(r"(?i)^kilo", "k", unit)) or None


def _even(coordinate: Any, name: object) -> tuple[Ints, float, float]:
    """The order in which the centres rise, the lowest one, and their step."""
    label = f"{name}: the coordinate {shown(coordinate.name)}"
    if coordinate.name not in coordinate.coords or coordinate.size < 2:
        raise InputError(f"{label} needs two values or more, to give the size of a pixel")
    centres = real_array(coordinate.values, label)
    if _unit(coordinate) == "degree" and _role(coordinate) == "x":
        centres = np.unwrap(centres, period=360)
    centres = centres[order := np.argsort(centres)]
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    off = np.abs(centres - centres[0] - step * np.arange(len(centres))).max()
    rounding = float(np.spacing(np.abs(coordinate.values).max()))
    if not (step > 0 and off <= _UNEVEN * step + rounding):
        raise InputError(
            f"{label} is not evenly spaced, with steps from {np.diff(centres).min():g} to "
            f"{np.diff(centres).max():g}: regrid it, or give a table of points"
        )
    return order, centres[0], step


def _reference_system(array: Any, unit: str | None, name: object) -> Any:
    mappings = [one.attrs for one in array.coords.values() if _MAPPING & one.attrs.keys()]
    if not mappings and unit != "degree":
        return None
    system = map_library("pyproj", name).CRS
    with decoding(name, "a grid mapping that is known"):
        crs = system.from_cf(mappings[0]) if mappings else system("OGC:CRS84")
    if unit is not None and crs.is_geographic and unit != "degree":
        raise InputError(f"{name}: its longitudes and latitudes are in {unit}: write degrees")
    return crs.geodetic_crs if unit == "degree" and not crs.is_geographic else crs


def _labels(coordinate: Any) -> list[str]:
    if coordinate.name not in coordinate.coords:
        return numbered(coordinate.size)
    if coordinate.dtype.kind == "M":
        return np.datetime_as_string(coordinate.values, unit="auto").tolist()
    return coordinate.values.astype(str).tolist()
