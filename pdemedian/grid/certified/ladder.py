"""The lattices that a problem may use, from coarse to fine, and which one to take next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from pdemedian.grid.box import Grid
from pdemedian.grid.certified import tuning
from pdemedian.grid.certified.bracket import Bracket, Goal
from pdemedian.grid.certified.sampling import Atoms, Pixels
from pdemedian.support.arrays import Floats

_FIRST = 12  # cells along the longest side, at least
_WITHOUT_PIXELS = 64  # the same, for points alone at a zoom of 1
_SMALL = 2**20  # cells; up to there a hopeless run goes on, since that is quick
_MOST_EFFORT = 32


@dataclass(frozen=True, eq=False)
class Ladder:
    """A lattice's zoom is the number of its cells along the shortest side of one of the `pixels`.

    From 1 up, each pixel is cut into whole cells, which are as near to square as that allows.
    """

    pixels: Grid

    @classmethod
    def under(cls, measures: Sequence[Pixels | Atoms], box: Floats) -> "Ladder":
        """With the finest of their pixels, continued over the box."""
        outline = Grid.with_resolution(box, _WITHOUT_PIXELS)
        sides = [one.grid.spacing for one in measures if isinstance(one, Pixels)]
        if not sides:
            return cls(outline)
        counts = np.rint((outline.high - outline.low) / np.min(sides, axis=0)).clip(min=1)
        return cls(Grid.over(box, tuple(int(count) for count in counts)))

    def lattice(self, zoom: float) -> Grid:
        pixels = self.pixels
        cuts = zoom * pixels.spacing / pixels.spacing.min()
        counts = np.ceil(np.where(cuts >= 1, np.rint(cuts), cuts) * pixels.shape)
        return Grid(pixels.low, pixels.high, tuple(int(count) for count in counts))

    def zoom_for(self, resolution: float) -> float:
        """The least whole number or power of 1/2 with so many cells along the longest side."""
        longest = (self.pixels.high - self.pixels.low).max()
        zoom = resolution / round(longest / self.pixels.spacing.min())
        return math.ceil(zoom) if zoom > 1 else 2.0 ** math.ceil(math.log2(zoom))

    @property
    def first(self) -> float:
        return self.zoom_for(_FIRST)

    def after(self, zoom: float, excess: float, most_cells: int) -> float | None:
        """The next zoom, for a gap that is `excess` times too wide, unless there is no room."""
        # Most gaps fall a little faster than the side of a cell.
        following = 2 * zoom
        if zoom >= 1 and excess < tuning.LONGEST_JUMP:
            following = next_fast_len(math.floor(zoom * max(excess, 1)) + 1, real=True)
        while following > zoom and self.lattice(following).size > most_cells:
            following -= min(zoom, 1)
        return following if following > zoom else None


class Round(NamedTuple):
    zoom: float
    effort: int = 1  # times the usual number of steps


def next_round(
    bracket: Bracket, last: Round, ladder: Ladder, goal: Goal, doubt: float
) -> Round | str:
    """Or why there is none, which is "" if the goal is met. `doubt` widens both of its ends."""
    zoom, effort = last
    excess, is_fine = bracket.gap / goal.accuracy, zoom >= goal.least_zoom
    if excess <= 1 and is_fine:
        return ""
    if is_fine and 2 * doubt > max(goal.accuracy, bracket.gap / 2) * bracket.upper:
        return "the samples are not known well enough: rounding or the resolution limits the gap"
    following = ladder.after(zoom, excess if is_fine else math.inf, goal.most_cells)
    size, dimension = math.prod(bracket.shape), len(bracket.shape)
    # No gap falls faster than the square of a cell's side.
    is_hopeless = (
        zoom >= 1 and size >= _SMALL and size * excess ** (dimension / 2) > goal.most_cells
    )
    if excess > 1 and zoom >= 1 and len(bracket.history) > 1 and not is_hopeless:
        _, lower, upper, before = bracket.history[-2]
        gain, finer = (1 - lower / upper) / bracket.gap, (size / before) ** (1 / dimension)
        # Steps are what lacks if a finer lattice gained little, or if twice the steps gained more
        # than twice the cells would.
        lacks_steps = gain < finer**tuning.POOR_RATE if finer > 1 else gain**dimension > 2
        if lacks_steps and effort < _MOST_EFFORT:
            return Round(zoom, 2 * effort)
    if following is None or is_hopeless:
        return f"it needs more than {goal.most_cells:,} cells"
    return Round(following, effort)
