"""Problems whose samples span their own domain, so that they need no mesh."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.domains.meshing.globe import Patch
from pdemedian.domains.source import MeshSource
from pdemedian.problems.names import sample_names, stack_label
from pdemedian.problems.spec import ProblemSpec
from pdemedian.samples.files import array_samples, read_samples
from pdemedian.samples.images.lattices import common_lattice
from pdemedian.samples.kinds import Image, Points
from pdemedian.samples.labelled import is_labelled
from pdemedian.samples.maps.frames import charted
from pdemedian.samples.maps.geography import GlobePoints
from pdemedian.samples.placement import placed_together
from pdemedian.samples.types import Filed, Measure, Stack, Unread
from pdemedian.samples.vertices import VertexValues
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.errors import InputError
from pdemedian.support.text import checked_file

_MARGIN = 0.05  # around points, of the longest side


def problem_from_samples(
    samples: Stack,
    weights: ArrayLike | None = None,
    *,
    size: float | None = None,
    radius: float | None = None,
    **reading: Any,
) -> ProblemSpec:
    """The problem of samples that span their own domain. Not collective.

    `samples` is a list of arrays, `Image`, `Points` and file names, or a stack (N, h, w) or
    (N, d, h, w). `weights` (N) are equal if None. `size` is that of the cells, and `radius` that
    of the sphere for longitudes and latitudes. `reading` are the options of `read_samples`.
    Raises InputError for an array that may be points or an image, unless `read_as` settles it,
    and for samples that span no domain together.
    """
    if is_labelled(samples) or (reading.get("stack") and isinstance(samples, str | os.PathLike)):
        samples, reading = [cast(Unread, samples)], reading | {"stack": True}
    elif isinstance(samples, np.ndarray) and samples.dtype.kind not in "OU":
        if samples.ndim not in (3, 4):
            raise InputError(
                f"a stack of samples has shape (N, h, w) or (N, d, h, w), not {samples.shape}. "
                "For histograms on the line use pdemedian.reference.line_median"
            )
        reading = reading | {"stack": False}
    elif not isinstance(samples, list | tuple | np.ndarray):
        raise InputError(f"samples must be a list or a stack, not {type(samples).__name__}")
    if not reading.get("stack"):
        normalised_weights(weights, len(samples))  # refuses them before anything is read
    origins: list[tuple[Path | str, str]] = []
    measures: list[Filed] = []
    files = {}
    for k, given in enumerate(samples, 1):
        origin: Path | str = f"sample {k}"
        found: Sequence[Filed]
        if isinstance(given, str | os.PathLike):
            files[os.fspath(given)] = origin = checked_file(given)
            found = read_samples(given, None, **reading)
        elif isinstance(given, Image | Points | VertexValues):
            if reading.get("pixel_size") is not None or reading.get("no_data") is not None:
                raise InputError(f"{origin}: pixel_size and no_data are for arrays and files")
            origin = origin if given.name in ("image", "points") else given.name
            found = [replace(given, name=str(origin))]
        elif isinstance(given, np.ndarray | list | tuple) or is_labelled(given):
            if is_labelled(given) and len(samples) == 1:
                origin = str(given.name or "sample")
            found = array_samples(given, str(origin), **reading)
        else:
            raise InputError(
                f"{origin}: with no mesh a sample is an array, an Image, Points or a file name, "
                f"not {type(given).__name__}"
            )
        origins += [(origin, stack_label(one, origin)) for one in found]
        measures += found
    shares, names = normalised_weights(weights, len(measures)), sample_names(origins)
    return ProblemSpec(
        weights=shares, names=names, files=files, **spanned_by(measures, size, radius)
    )


def spanned_by(
    samples: Sequence[Measure], size: float | None, radius: float | None
) -> dict[str, Any]:
    """The fields of a `ProblemSpec` that say where its samples lie."""
    for sample in samples:
        if isinstance(sample, VertexValues):
            sample.on(None)  # says what it needs
    chart = charted(cast("Sequence[Image | Points]", samples))  # no other kind spans a domain
    if chart.frame and radius is not None:
        raise InputError(
            f"{samples[0].name}: the file gives its own lengths, so it takes no radius"
        )
    mesh, sources = _domain(chart.samples, size, radius)
    if common_lattice(sources):
        note = (
            "the points lie on a grid. If they stand for its cells, a table takes --read-as image"
        )
        chart = chart._replace(notes=(*chart.notes, note))
    fields = {key: getattr(chart, key) for key in ("frame", "metric", "notes")}
    return {"mesh": mesh, "sources": sources, **fields}


def _domain(
    samples: Sequence[Image | Points], size: float | None, radius: float | None
) -> tuple[MeshSource, list[Image | Points]]:
    """The sphere or the box that holds the samples, and the samples with their places in it."""
    on_globe = [sample for sample in samples if isinstance(sample, GlobePoints)]
    if len(on_globe) == len(samples):
        radii = {sample.radius for sample in on_globe} if radius is None else {radius}
        if len(radii) > 1:
            raise InputError(f"the points lie on spheres of different radii, {sorted(radii)}")
        directions = np.vstack([sample.coordinates / sample.radius for sample in on_globe])
        patch = Patch.around(directions, _MARGIN)
        return MeshSource(None, "sphere", size, {"radius": radii.pop()}, patch=patch), list(samples)
    if on_globe:
        raise InputError(f"{on_globe[0].name} has longitudes and latitudes, but others have none")
    if radius is not None:
        raise InputError("a radius is for a round shape, or for longitudes and latitudes")
    box = _box_around(placed := _placed(samples))
    return MeshSource(None, "rectangle" if len(box) == 4 else "box", size, {"box": box}), placed


def _placed(samples: Sequence[Image | Points]) -> list[Image | Points]:
    if all(isinstance(sample, Image) for sample in samples):
        return placed_together(samples)
    for sample in samples:
        if isinstance(sample, Image) and sample.box is None:
            raise InputError(
                f"{sample.name}: has no place among the points: give it a box, or give a mesh"
            )
    return list(samples)


def _box_around(samples: list[Image | Points]) -> tuple[float, ...]:
    """Images end at their edges. Points get a margin, which also gives a flat cloud a volume."""
    corners = [
        np.array(one.box).reshape(2, -1)
        if isinstance(one, Image)
        else np.array([one.coordinates.min(axis=0), one.coordinates.max(axis=0)])
        for one in samples
    ]
    for sample, ends in zip(samples, corners, strict=True):
        if (axes := ends.shape[1]) != (first := corners[0].shape[1]):
            raise InputError(f"{sample.name} is {axes}D, but {samples[0].name} is {first}D")
    if first == 1:
        raise InputError(
            f"{samples[0].name}: points on the line need no mesh: use 'pdemedian line' "
            "(pdemedian.reference.line_median in Python)"
        )
    longest = np.ptp(np.concatenate(corners), axis=0).max() or max(1.0, np.abs(corners).max())
    margins = [_MARGIN * longest * isinstance(sample, Points) for sample in samples]
    padded = np.array(corners) + np.multiply.outer(margins, [[-1], [1]])
    return (*padded[:, 0].min(axis=0).tolist(), *padded[:, 1].max(axis=0).tolist())
