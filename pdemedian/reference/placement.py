"""Where images lie when the caller names no domain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdemedian.samples.images import placed_together
from pdemedian.samples.kinds import Image
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError


def placed_images(samples: Sequence[Any]) -> list[Any]:
    """The samples, with a box for every image: its own, or that of `placed_together`."""
    images = [sample for sample in samples if isinstance(sample, Image)]
    if all(image.box is not None for image in images):
        return list(samples)
    if any(image.box is not None for image in images):
        raise InputError("some images have a box and some have none: give each its box")
    placed = iter(placed_together(images))
    return [next(placed) if isinstance(sample, Image) else sample for sample in samples]


def box_around(samples: Sequence[Any]) -> Floats:
    """The smallest box that holds placed images."""
    if not all(isinstance(sample, Image) for sample in samples):
        raise InputError("give the grid's box: it follows from the samples only for images")
    if len({image.values.ndim for image in samples}) > 1:
        raise InputError("some images are 2D and some 3D")
    corners = np.array([np.reshape(image.box, (2, -1)) for image in samples])
    return np.concatenate([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])
