"""The median on the input's own pixels, when all samples are images of one shape and box."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.folder import atomic_file, remove_partials
from pdemedian.results.names import PIXELS
from pdemedian.results.ownership import require_replaceable
from pdemedian.samples.kinds import Image
from pdemedian.samples.writing import suffix_like, write_like
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputWarning

_NOTABLE_LOSS = 1e-3

Pixels = tuple[tuple[int, ...], Any]  # a shape, and a box or None for the mesh's


def common_pixels(problem: ProblemSpec, dimension: int) -> Pixels | None:
    if problem.first_file is None or problem.needs_mesh:
        return None
    found = set()
    with warnings.catch_warnings(action="ignore"):  # they were given at the first reading
        for source in problem.sources:
            sample = source(None, dimension) if isinstance(source, partial) else source
            if not isinstance(sample, Image):
                return None
            found.add((sample.values.shape, sample.box))
    return found.pop() if len(found) == 1 else None


def write_pixels(masses: Floats, problem: ProblemSpec, folder: Path, *, draw: bool) -> None:
    """As data like the first sample's file and, if that is no PNG, as a picture too."""
    assert problem.first_file is not None
    like, reading = problem.first_file
    if (lost := 1 - masses.sum()) > _NOTABLE_LOSS:
        message = f"{PIXELS} lacks {100 * lost:.3g}% of the median, which is outside the images"
        warnings.warn(message, InputWarning, stacklevel=2)
    _write(masses, folder, like, reading)
    if draw and suffix_like(like, **reading) != ".png":
        flat = masses.sum(axis=0) if masses.ndim == 3 else masses
        _write(flat, folder, Path("picture.png"), {"bright": reading.get("bright")})


def _write(masses: Floats, folder: Path, like: Path, reading: dict[str, Any]) -> None:
    path = folder / (PIXELS + suffix_like(like, **reading))
    require_replaceable(path)
    remove_partials(folder, [path.name])
    with atomic_file(path) as unfinished:
        write_like(masses, like, unfinished, **reading)
