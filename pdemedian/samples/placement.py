"""Where images lie when the caller names no domain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdemedian.samples.kinds import Image
from pdemedian.support.errors import InputError


def placed_together(samples: Sequence[Any]) -> list[Any]:
    """Centre images with no box on each other, with square pixels and a longer side of 1."""
    images = [sample for sample in samples if isinstance(sample, Image)]
    for image in images:
        if (axes := image.values.ndim) != (first := images[0].values.ndim):
            raise InputError(f"{image.name} is {axes}D, but {images[0].name} is {first}D")
    if all(image.box is not None for image in images):
        return list(samples)
    if any(image.box is not None for image in images):
        raise InputError("some images have a box and some have none: give each its box")
    counts = np.array([image.values.shape[::-1] for image in images])
    sides = counts / counts.max(axis=1, keepdims=True)
    upper = sides.max(axis=0)
    boxes = ((*margin, *(upper - margin)) for margin in (upper - sides) / 2)
    return [replace(one, box=next(boxes)) if isinstance(one, Image) else one for one in samples]


def image_box(samples: Sequence[Any]) -> tuple[float, ...]:
    """The smallest box that holds the images, once they are placed."""
    if not all(isinstance(sample, Image) for sample in samples):
        raise InputError("give the grid's box: it follows from the samples only for images")
    corners = np.array([np.reshape(image.box, (2, -1)) for image in placed_together(samples)])
    return (*corners[:, 0].min(axis=0).tolist(), *corners[:, 1].max(axis=0).tolist())
