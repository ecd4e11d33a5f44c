"""Where images lie when the caller names no domain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pdemedian.samples.kinds import Image
from pdemedian.samples.maps.frames import shared_frame
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError

Kind = TypeVar("Kind")

_SLACK = 1e-3  # of a pixel: a header in single precision places it no better


def placed_together(samples: Sequence[Kind]) -> list[Kind | Image]:
    """Centre images that have no place on each other.

    They keep their pixel sizes if they have them, or else get square pixels and a longer side of 1.
    """
    images: list[Image] = [sample for sample in samples if isinstance(sample, Image)]
    for image in images:
        if (axes := image.values.ndim) != (first := images[0].values.ndim):
            raise InputError(f"{image.name} is {axes}D, but {images[0].name} is {first}D")
    _check_alike(images)
    if all(image.box is not None and image.pixel_size is None for image in images):
        return [*samples]
    counts = np.array([image.values.shape[::-1] for image in images])
    if images[0].pixel_size is None:
        sides = counts / counts.max(axis=1, keepdims=True)
    else:
        sides = counts * np.array([image.pixel_size for image in images])
    upper = sides.max(axis=0)
    boxes = ((*margin, *(upper - margin)) for margin in (upper - sides) / 2)
    return [
        replace(one, box=next(boxes), pixel_size=None) if isinstance(one, Image) else one
        for one in samples
    ]


def _check_alike(images: Sequence[Image]) -> None:
    for other in images[1:]:
        if (other.pixel_size is None) != (images[0].pixel_size is None):
            raise InputError(
                f"only one of {images[0].name} and {other.name} has a pixel size: give each one "
                "with --pixel-size (pixel_size = in a problem file or in Python)"
            )
        if (other.box is None) != (images[0].box is None):
            raise InputError("some images have a box and some have none: give each its box")
    shared_frame(images)


def covering_pixels(images: Sequence[Image]) -> tuple[tuple[int, ...], Floats, tuple[int, ...]]:
    """The first image's pixels, and as many more as the others need. All must have a box.

    Returns their shape, their box, and how many were added ahead along x, y and z.
    """
    corners = np.array([np.reshape(image.box or (), (2, -1)) for image in images])
    counts = np.array(images[0].values.shape[::-1])
    pixel = (corners[0, 1] - corners[0, 0]) / counts
    beyond = [corners[0, 0] - corners[:, 0].min(axis=0), corners[:, 1].max(axis=0) - corners[0, 1]]
    added = np.ceil(beyond / pixel - _SLACK).astype(int)
    shape = tuple((counts + added.sum(axis=0))[::-1].tolist())
    return shape, (corners[0] + added * pixel * [[-1], [1]]).ravel(), tuple(added[0].tolist())


def on_one_grid(samples: Sequence[object]) -> bool:
    """Whether all are images with the same pixels, but for the rounding of their boxes."""
    if len(images := [one for one in samples if isinstance(one, Image)]) < len(samples):
        return False
    if len({(one.values.shape, one.box is None) for one in images}) > 1:
        return False
    if images[0].box is None:
        return True
    corners = np.array([np.reshape(one.box or (), (2, -1)) for one in images])
    pixel = (corners[0, 1] - corners[0, 0]) / images[0].values.shape[::-1]
    return bool((np.ptp(corners, axis=0) <= _SLACK * pixel).all())


def image_box(samples: Sequence[object]) -> tuple[float, ...]:
    """The smallest box that holds the images, once they are placed."""
    if len(images := [one for one in samples if isinstance(one, Image)]) < len(samples):
        raise InputError("give the grid's box: it follows from the samples only for images")
    corners = np.array([np.reshape(one.box or (), (2, -1)) for one in placed_together(images)])
    return (*corners[:, 0].min(axis=0).tolist(), *corners[:, 1].max(axis=0).tolist())
