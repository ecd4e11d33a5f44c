"""Certified distances on the lattice, for many pairs at once."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from pdemedian.grid.box import Grid
from pdemedian.grid.certified.bracket import Bracket, Goal
from pdemedian.grid.certified.climb import Climb
from pdemedian.grid.certified.ladder import Ladder
from pdemedian.grid.certified.sampling import Atoms, Difference, Pixels
from pdemedian.grid.threads import Threads
from pdemedian.support.arrays import Floats

Pair = tuple[int, int]


def pair_brackets(
    measures: Mapping[int, Pixels | Atoms], pairs: Sequence[Pair], goal: Goal, threads: Threads
) -> dict[Pair, Bracket]:
    """Each pair is solved in the least box that holds it, together with those on the same lattices.

    A convex domain gives the same distance as any other that holds the two.
    """
    boxes = {k: _corners(one) for k, one in measures.items()}
    ladders: dict[object, Ladder] = {}
    groups: dict[object, dict[Pair, Difference]] = defaultdict(dict)
    for i, j in pairs:
        first, second = measures[i], measures[j]
        if isinstance(first, Pixels) and isinstance(second, Pixels) and first.shares_grid(second):
            first, second = _cropped(first, second)
            ladder = Ladder(first.grid)
        else:
            ladder = Ladder.under([first, second], _box_around(boxes[i], boxes[j]))
        ladders[ladder.pixels.axes] = ladder
        groups[ladder.pixels.axes][i, j] = Difference(first, second)
    found: dict[Pair, Bracket] = {}
    for key, group in groups.items():
        climb = Climb(ladders[key], list(group.values()), None, goal, threads).run()
        found |= zip(group, climb.brackets, strict=True)
        if climb.is_stopped:
            break
    return found


def _cropped(first: Pixels, second: Pixels) -> tuple[Pixels, Pixels]:
    """Without their empty margins, if that saves more than being solved alone costs."""
    low = np.minimum(first.support[0], second.support[0])
    counts = np.maximum(first.support[1], second.support[1]) - low
    if 4 * counts.prod() > first.grid.size:
        return first, second
    grid = Grid(0.0 * low, counts * first.grid.spacing, tuple(counts.tolist()))
    window = tuple(map(slice, low, low + counts))
    return Pixels(grid, first.values[window]), Pixels(grid, second.values[window])


def _corners(measure: Pixels | Atoms) -> Floats:
    if isinstance(measure, Pixels):
        return measure.grid.box.reshape(2, -1)
    return np.array([measure.points.min(axis=0), measure.points.max(axis=0)])


def _box_around(first: Floats, second: Floats) -> Floats:
    """Clouds that lie flat get some thickness."""
    low, high = np.minimum(first[0], second[0]), np.maximum(first[1], second[1])
    return np.concatenate([low, np.where(high > low, high, low + (high - low).max() / 64)])
