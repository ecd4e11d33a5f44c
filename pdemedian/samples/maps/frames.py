"""Maps and tilted scans: whether they share their coordinates, and what a length is in those."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pdemedian.domains.simplices import position
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.maps.ground import Chart, is_curved, map_notes, on_the_ground, system_name
from pdemedian.samples.rasters import Frame
from pdemedian.support.arrays import Floats
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError

_SINGLE = 2e-6  # what the directions of a header in single precision may be off by
_OVERRIDE = "--pixel-size, or box in a problem file or in Python, sets the file's place aside"


def charted(samples: Sequence[Image | Points]) -> Chart:
    """For samples that span their own domain."""
    frame = shared_frame(samples)
    if frame is None or not (frame.axes is not None or is_curved(frame.crs)):
        return Chart(list(samples))
    images = [one for one in samples if isinstance(one, Image) and one.frame]
    first = images[0]
    for other in samples:
        if getattr(other, "frame", None) is None:
            raise InputError(f"{first.name} is {_described(frame)}, but {other.name} is not")
    if frame.axes is None:
        return on_the_ground(images, frame)
    if frame.crs is not None and frame.crs.is_geographic:
        raise InputError(f"{first.name}: its rows run askew to the parallels: use 'rio warp' first")
    count = first.values.ndim
    squares, turn = np.linalg.eigh((frame.axes.T @ frame.axes)[:count, :count])
    stretch = turn * np.sqrt(squares) @ turn.T
    metric = ((stretch + stretch.T) / 2).tolist() if np.abs(squares - 1).max() > _SINGLE else None
    note = "the grid is tilted, so coordinates are along its own axes"
    note += ". They are sheared, and a cost makes lengths true" if metric else ""
    notes = (note, *(map_notes(images, frame) if frame.crs else ()))
    return Chart([replace(one, frame=Frame()) for one in images], frame, metric, notes)


def shared_frame(samples: Sequence[object]) -> Frame | None:
    """Refuse images in different reference systems or units, or tilted differently."""
    images = [one for one in samples if isinstance(one, Image)]
    framed = [(one.name, one.frame) for one in images if one.frame is not None]
    if framed:
        name, first = max(framed, key=lambda pair: pair[1].crs is not None)
        for other, frame in framed:
            if not is_same(first, frame):
                raise InputError(
                    f"{name} is {_described(first)}, but {other} is {_described(frame)}: put one "
                    "on the grid of the other, with 'rio warp --like' for a map, or nibabel's "
                    f"resample_from_to(order=1) for a scan. {_OVERRIDE}"
                )
    units = {image.unit: image.name for image in images if image.unit}
    if len(units) > 1:
        found = " and ".join(f"{name} is in {unit}" for unit, name in units.items())
        raise InputError(f"{found}: give each a box or a pixel size in one unit")
    return first if framed else None


def is_same(first: Frame, second: Frame) -> bool:
    """A file that names no system agrees with any."""
    if first.crs and second.crs and not first.crs.equals(second.crs, ignore_axis_order=True):
        return False
    if first.axes is None or second.axes is None:
        return first.axes is second.axes
    have_one_shape = first.axes.shape == second.axes.shape
    return have_one_shape and np.allclose(first.axes, second.axes, 0, _SINGLE)


def notes_on_a_mesh(samples: Sequence[object], around: Floats | None = None) -> list[str]:
    """What to tell of samples whose coordinates are taken for those of a mesh, or a refusal.

    `around` are the lower and the upper corner of that mesh.
    """
    frame = shared_frame(samples)
    images = [one for one in samples if isinstance(one, Image) and one.frame and one.box]
    if frame and (frame.axes is not None or (frame.crs and frame.crs.is_geographic)):
        raise InputError(
            f"{images[0].name}: is {_described(frame)}, so it needs a domain of its own: use "
            f"'pdemedian solve' or pm.median, with no mesh. {_OVERRIDE}"
        )
    for image in images:
        lower, upper = np.reshape(image.box or (), (2, -1))[:, :2]
        if around is not None and ((lower > around[1, :2]) | (upper < around[0, :2])).any():
            raise InputError(
                f"{image.name}: its file puts it at {position(lower)}, so it has no mass on the "
                f"mesh. Leave the mesh out, or move it there. {_OVERRIDE}"
            )
    notes = [note for one in samples for note in getattr(one, "notes", ())]
    return notes + (map_notes(images, frame) if frame and frame.crs else [])


def charted_cost(cost: Any, frame: Frame | None, metric: list[list[Any]] | None) -> Any:
    """The user's `cost`, which may be None, for the samples of a `Chart`."""
    if metric is not None:
        if cost is None:
            return metric
        if isinstance(cost, Real):
            factor = positive_number(float(cost), "the cost")
            return [[f"{factor!r} * ({getattr(x, 'text', x)})" for x in row] for row in metric]
        assert frame is not None
        raise InputError(
            f"the samples are {_described(frame)}, so the cost can only be a number: "
            "put them and the cost on an upright grid in a projection first"
        )
    if frame and isinstance(cost, Image) and cost.frame:
        if not is_same(frame, cost.frame):
            raise InputError(
                f"the samples are {_described(frame)}, but {cost.name} is {_described(cost.frame)}"
            )
        return replace(cost, frame=Frame())
    return cost


def _described(frame: Frame) -> str:
    words = [f"in {system_name(frame.crs)}"] if frame.crs else []
    if frame.axes is not None:
        words.append(f"tilted, with the axes {frame.axes.T.round(6).tolist()}")
    return " and ".join(words) or "upright"
