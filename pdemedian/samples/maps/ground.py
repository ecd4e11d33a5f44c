"""Lengths on the ground, for maps in longitude and latitude or in a projection."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.maps.geography import GlobePoints, directions
from pdemedian.samples.rasters import Frame, turns_to_gather
from pdemedian.support.errors import Caveat, InputError, warn

_WEB_MERCATOR = "Popular Visualisation Pseudo Mercator"
_MASSES = "each value is the mass of its pixel, whatever the pixel's area on the ground"
_NOTABLE = 0.01  # of a length: the default accuracy
# Further than this, in degrees, the shortest way may lead round the back or over a pole.
_WIDEST, _NEAR_POLE = 180.0, 85.0


class Chart(NamedTuple):
    """Samples in the plain coordinates of their own domain."""

    samples: Sequence[Image | Points]
    frame: Frame | None = None  # what they had, if that was not plain
    metric: list[list[Any]] | None = None  # the cost that makes lengths true
    notes: tuple[str, ...] = ()


def is_curved(crs: Any) -> bool:
    """Whether it is one of the systems whose scale varies much, and along y alone."""
    return crs is not None and (crs.is_geographic or _method(crs) == _WEB_MERCATOR)


def system_name(crs: Any) -> str:
    if crs.name.lower() not in ("undefined", "unknown", "unnamed"):
        return crs.name
    values = [f"{one.value:g}" for one in getattr(crs.coordinate_operation, "params", [])]
    if crs.is_geographic and not values:
        return f"degrees on an ellipsoid of radius {crs.ellipsoid.semi_major_metre:.0f} m"
    return f"{_method(crs) or crs.type_name} ({', '.join(values)})"


def on_the_ground(images: Sequence[Image], frame: Frame) -> Chart:
    """The pixels as they are, in metres from the middle, with the ground's metric as the cost."""
    crs, boxes = frame.crs, []
    radius, polar = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
    for image in images:
        if image.values.ndim != 2 or image.unit != ("degree" if crs.is_geographic else "m"):
            raise InputError(f"{image.name}: a map in {crs.name} must be 2D, and in its unit")
        boxes.append(np.reshape(image.box or (), (2, 2)))
    per_radian = 180 / np.pi if crs.is_geographic else radius
    corners = np.array(boxes) / per_radian
    turns = turns_to_gather(corners[:, :, 0].mean(axis=1) / math.tau)
    corners[:, :, 0] += math.tau * turns[:, None]
    lower, upper = corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)
    middle, width = (lower + upper) / 2, upper[0] - lower[0]
    latitudes = np.array([lower[1], middle[1], upper[1]])
    latitudes = latitudes if crs.is_geographic else np.arctan(np.sinh(latitudes))
    if np.degrees(width) > _WIDEST or np.degrees(abs(latitudes).max()) > _NEAR_POLE:
        points = [_on_a_sphere(image, (2 * radius + polar) / 3) for image in images]
        reason = "so wide a map is solved on a sphere, with each pixel's mass at its centre"
        return Chart(points, frame, None, ("lengths are in metres", _MASSES, Caveat(reason)))

    # A rotated pole's latitudes are not the ellipsoid's.
    squared = 0.0 if crs.is_geographic and crs.is_derived else 1 - (polar / radius) ** 2

    def scales(y: str) -> list[str]:
        """Metres eastwards and northwards, for a radian of the map's x and y."""
        sine, cosine, stretch = f"sin({y})", f"cos({y})", "1"
        if not crs.is_geographic:
            sine, cosine, stretch = f"tanh({y})", f"(1 / cosh({y}))", f"cosh({y})"
        bulge = f"sqrt(1 - {squared!r} * {sine}**2)"
        north = f"{radius * (1 - squared)!r} / {bulge}**3 / {stretch}"
        return [f"{radius!r} * {cosine} / {bulge}", north]

    scale = [float(Formula(text)(middle[:, None])[0]) for text in scales("y")]
    texts = scales(f"{float(middle[1])!r} + y / {scale[1]!r}")
    east, north = (
        Formula(f"{x} / {at!r}", "the ground") for x, at in zip(texts, scale, strict=True)
    )
    plain = [
        replace(image, box=tuple(((box - middle) * scale).ravel()), unit="m", frame=Frame())
        for image, box in zip(images, corners, strict=True)
    ]
    # The longest detour is along the parallel that is nearest to a pole.
    across = np.cos(abs(latitudes).max())
    detour = width * across / (2 * np.arcsin(across * np.sin(width / 2))) - 1
    notes = (
        f"lengths are in metres on the ground ({system_name(crs)}), and coordinates count from "
        f"longitude {np.degrees(middle[0]):.9g}, latitude {np.degrees(latitudes[1]):.9g}",
        f"paths stay inside the map, and so are at most {math.ceil(1e4 * detour) / 100}% longer",
        _MASSES,
    )
    return Chart(plain, frame, [[east, 0.0], [0.0, north]], notes)


def pixel_borders(image: Image) -> dict[str, Any]:
    """The longitudes and latitudes, in radians, between the pixels of a map that `is_curved`."""
    assert image.frame is not None
    crs, ends = image.frame.crs, np.reshape(image.box or (), (2, 2))
    ends = ends / (180 / np.pi if crs.is_geographic else crs.ellipsoid.semi_major_metre)
    east, north = (
        np.linspace(ends[0, k], ends[1, k], image.values.shape[1 - k] + 1) for k in (0, 1)
    )
    return {
        "longitudes": east,
        "latitudes": north if crs.is_geographic else np.arctan(np.sinh(north)),
    }


def map_notes(images: Sequence[Image], frame: Frame) -> list[str]:
    """A projection's lengths are taken as they are: say how far they are from the ground's."""
    import pyproj

    crs = frame.crs
    note = f"lengths are in {images[0].unit} on the map ({system_name(crs)})"
    corners = np.concatenate([np.reshape(one.box or (), (2, -1))[:, :2] for one in images])
    x, y = np.meshgrid(*np.linspace(corners.min(axis=0), corners.max(axis=0), 5).T)
    x, y = (x, y) if frame.axes is None else np.tensordot(frame.axes, [x, y], 1)
    to_own = 1000 / crs.axis_info[0].unit_conversion_factor if images[0].unit == "km" else 1
    with suppress(pyproj.exceptions.ProjError):  # a local system has no ground
        projection = pyproj.Proj(crs)
        factors = projection.get_factors(*projection(x * to_own, y * to_own, inverse=True))
        scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
        if (off := np.abs(scales[np.isfinite(scales)] - 1).max(initial=0)) > 0:
            note += f", which differ from those on the ground by up to {100 * off:.3g}%"
        if off > _NOTABLE:
            warn(note)
    return [note]


def _method(crs: Any) -> str:
    return getattr(crs.coordinate_operation, "method_name", "")


def _on_a_sphere(image: Image, radius: float) -> GlobePoints:
    values, borders = image.by_axis(), pixel_borders(image).values()
    pairs = zip(borders, np.nonzero(values), strict=True)
    east, north = ((ends[index] + ends[index + 1]) / 2 for ends, index in pairs)
    if abs(north).max() > np.pi / 2 * (1 + 1e-6):
        raise InputError(f"{image.name}: has mass at latitude {np.degrees(abs(north).max()):g}")
    points = radius * directions(east, north)
    return GlobePoints(points, values[values > 0], image.name, radius=radius, notes=image.notes)
