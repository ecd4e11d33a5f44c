"""The user's samples as the measures that the lattice takes, and the room that it may use."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np

from pdemedian.grid.box import Grid
from pdemedian.grid.certified.sampling import Atoms, Pixels
from pdemedian.grid.masses import GridSample, Sampler
from pdemedian.grid.posed import refuse_too_large
from pdemedian.grid.threads import Threads
from pdemedian.samples.kinds import Image, Points
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError

_BYTES = {2: 200, 3: 350}  # for each cell and sample at the peak, with room to spare
_MOST_VALUES = 2**26  # cells times samples, so that a run ends within minutes
_OUTSIDE = 1e-14  # of the box's diameter: too little to move a bound beyond its rounding


def exact_measure(sample: object, box: Floats) -> Pixels | Atoms | None:
    """None, unless the sample is an image or points within the box."""
    low, high = np.reshape(box, (2, -1))
    measure: Pixels | Atoms
    if isinstance(sample, Image) and sample.values.ndim == len(low):
        masses = np.divide(sample.by_axis(), sample.values.sum(dtype=float), order="C", dtype=float)
        measure = Pixels(Grid.over(sample.box or box, masses.shape), masses)
        corners = measure.grid.box.reshape(2, -1)
    elif type(sample) is Points and sample.coordinates.shape[1] == len(low):
        corners = sample.coordinates
        measure = Atoms(corners, sample.masses() / sample.masses().sum())
    else:
        return None
    beyond = np.maximum(low - corners, corners - high).max()
    return measure if beyond <= _OUTSIDE * np.linalg.norm(high - low) else None


def measure_of(
    sample: GridSample, name: str, grid: Grid, inside: Callable[[Floats], Mask] | None
) -> tuple[Pixels | Atoms, float]:
    """Exact if it can be, and else its means on `grid`. Also the share that was outside."""
    exact = exact_measure(sample, grid.box)
    if exact is not None and inside is None:
        return exact, 0.0
    refuse_too_large(grid, 1)
    masses, outside = Sampler(grid, inside).masses(sample, name)  # refuses points outside
    if isinstance(exact, Atoms):
        return exact, 0.0
    means = Pixels(grid, masses.reshape(grid.shape))
    # Halving the pixels would move the sample further than taking their means has. A grid that
    # does not nest with this one also sees what lies within single pixels.
    half = Grid(grid.low, grid.high, tuple(count // 2 | 1 for count in grid.shape))
    return replace(means, doubt=means.slack(half, Threads()) or np.finfo(float).tiny), outside


def most_cells(given: int | None, dimension: int, samples: int, memory: float) -> int:
    """The user's limit, or the usual one, as far as `memory` bytes allow."""
    if given is not None and (not isinstance(given, Integral) or given < 1):
        raise InputError(f"the limit on the cells must be a whole number from 1 up, not {given!r}")
    return int(min(given or _MOST_VALUES / samples, memory / _BYTES[dimension] / samples))
