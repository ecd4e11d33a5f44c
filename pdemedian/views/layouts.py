"""The median as its samples came: on their pixels, their lattice of points or their vertices."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from pdemedian.problems.spec import ProblemSpec, opened
from pdemedian.results.folders.folder import atomic_file, remove_partials
from pdemedian.results.folders.ownership import require_replaceable
from pdemedian.results.names import PIXELS, VERTICES
from pdemedian.results.pixels import mesh_to_pixels
from pdemedian.results.surfaces import globe_to_pixels, mesh_to_vertices
from pdemedian.samples.files import read_samples
from pdemedian.samples.images.lattices import common_lattice
from pdemedian.samples.images.writing import suffix_like, write_lattice, write_like
from pdemedian.samples.kinds import Image
from pdemedian.samples.maps.geography import GlobePoints
from pdemedian.samples.maps.ground import pixel_borders
from pdemedian.samples.placement import covering_pixels, on_one_grid
from pdemedian.samples.tables.table import TABLE_SUFFIXES
from pdemedian.samples.vertices import is_vertex_file, vertex_suffix, write_vertices
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError, warn
from pdemedian.support.limits import MAX_PIXELS

_NOTABLE_LOSS = 1e-3


class Layout(NamedTuple):
    measure: Callable[..., Floats]  # of a `Part`, and collective
    writers: dict[str, Callable[..., None]]  # by file name; each takes those values and a `path`


def layout_of(problem: ProblemSpec, dimension: int, *, draw: bool) -> Layout | str | None:
    """Like the first sample's file; or why not, if the user would expect that."""
    if problem.first_file is None:
        return None
    like, reading = problem.first_file
    if problem.mesh.file and is_vertex_file(like):
        mesh, write = problem.mesh.build(), partial(write_vertices, surface=problem.mesh.file)
        measure = partial(mesh_to_vertices, points=mesh.points, cells=mesh.cells)
        return Layout(measure, {VERTICES + vertex_suffix(like): write})
    if problem.needs_mesh:
        return None
    with warnings.catch_warnings(action="ignore"):  # they were given at the first reading
        samples = opened(problem.sources, None, dimension)
        if problem.frame and isinstance(samples[0], GlobePoints):  # maps that went onto a sphere
            first = cast(Image, read_samples(like, **reading)[0])
            return _like(partial(globe_to_pixels, **pixel_borders(first)), None, problem, draw)
    if like.suffix.lower() in TABLE_SUFFIXES and (lattice := common_lattice(samples)):
        writers: Any = {PIXELS + like.suffix.lower(): partial(write_lattice, box=lattice[1])}
        return Layout(partial(mesh_to_pixels, shape=lattice[0], box=lattice[1]), writers)
    if len(images := [one for one in samples if isinstance(one, Image)]) < len(samples):
        return None
    shape, before = images[0].values.shape, None
    box: Any = images[0].box
    if not on_one_grid(images):
        if images[0].frame is None or any(image.box is None for image in images):
            return f"there is no {PIXELS}, since the images are not on one grid"
        shape, box, before = covering_pixels(images)
        if math.prod(shape) > MAX_PIXELS:
            raise InputError(f"it would take {math.prod(shape):,} pixels to cover all samples")
    return _like(partial(mesh_to_pixels, shape=shape, box=box), before, problem, draw)


def write_layout(layout: Layout, values: Floats, folder: Path) -> None:
    if values.ndim > 1 and (lost := 1 - values.sum()) > _NOTABLE_LOSS:
        warn(f"{PIXELS} lacks {100 * lost:.3g}% of the median, which is outside the pixels")
    for name, write in layout.writers.items():
        require_replaceable(folder / name)
        remove_partials(folder, [name])
        with atomic_file(folder / name) as unfinished:
            write(values, path=unfinished)


def _like(measure: Callable[..., Floats], before: Any, problem: ProblemSpec, draw: bool) -> Layout:
    """As data like the first sample's file and, if that is no PNG, as a picture too."""
    assert problem.first_file is not None
    like, reading = problem.first_file
    name = PIXELS + suffix_like(like, **reading)
    layout = Layout(measure, {name: partial(write_like, like=like, before=before, **reading)})
    if draw:
        layout.writers.setdefault(f"{PIXELS}.png", partial(_picture, bright=reading.get("bright")))
    return layout


def _picture(masses: Floats, path: Path, bright: bool | None) -> None:
    flat = np.sum(masses, axis=0) if masses.ndim == 3 else masses
    write_like(flat, Path("picture.png"), path, bright=bright)
