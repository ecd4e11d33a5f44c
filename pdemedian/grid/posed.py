"""A median's problem as the solvers on a grid take it, and the record of it in a result."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdemedian.grid.box import Grid
from pdemedian.grid.convex_domain import check_for_a_grid, grid_domain, off_the_mesh
from pdemedian.grid.masses import GridSample
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.saved import SavedResult, stamped
from pdemedian.samples.kinds import Image
from pdemedian.samples.maps.frames import notes_on_a_mesh
from pdemedian.samples.placement import image_box, placed_together
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError, InputWarning

_DEFAULT_RESOLUTION = {2: 256, 3: 48}
_NOTABLE_LOSS = 1e-6


@dataclass(frozen=True, eq=False)
class Posed:
    samples: Sequence[GridSample]
    weights: Floats
    box: ArrayLike
    inside: Callable[[Floats], Mask] | None
    cost: Any
    names: list[str]  # for messages
    notes: list[str]
    origin: dict[str, Any] = field(default_factory=dict)  # what a summary says of a problem

    @classmethod
    def of(
        cls, samples: Sequence[GridSample], weights: ArrayLike | None, box: ArrayLike | None,
        inside: Callable[[Floats], Mask] | None, cost: Any,
    ) -> "Posed":  # fmt: skip
        weights, notes = (
            normalised_weights(weights, len(samples)),
            notes_on_a_mesh([*samples, cost]),
        )
        if box is None:
            samples = placed_together(samples)
            box = image_box(samples)
        names = [getattr(sample, "name", f"sample {i}") for i, sample in enumerate(samples, 1)]
        return cls(samples, weights, box, inside, cost, names, notes)

    @classmethod
    def by(cls, problem: ProblemSpec, cost: Any = None) -> "Posed":
        check_for_a_grid(problem)
        box, inside = grid_domain(problem.mesh)
        # A cost by field or groups lives on the mesh, which a mesh file has read already.
        needs_mesh = problem.needs_mesh or (problem.cost and problem.mesh.file)
        mesh = problem.mesh.build() if needs_mesh else None
        own, *samples = off_the_mesh(problem.cost_and_samples(mesh, len(box) // 2), mesh)
        posed = cls.of(samples, problem.weights, box, inside, own if cost is None else cost)
        origin = {"names": problem.names, "inputs": problem.input_hashes()}
        return replace(posed, notes=[*problem.notes, *posed.notes], origin=origin)

    def grid(self, resolution: int | None) -> Grid:
        """By default a cell is as large as the finest pixel, up to a number that solves quickly."""
        if resolution is not None:
            return Grid.with_resolution(self.box, resolution)
        outline, images = Grid.with_resolution(self.box, 2), list[Any](self.samples)
        dimension, sides = len(outline.shape), outline.high - outline.low
        if all(isinstance(one, Image) and one.values.ndim == dimension for one in images):
            pixels = (Grid.over(one.box or self.box, one.by_axis().shape) for one in images)
            own = np.rint([sides / grid.spacing for grid in pixels]).max(axis=0).clip(min=2)
            if own.max() <= _DEFAULT_RESOLUTION[dimension]:
                return Grid.over(self.box, tuple(int(count) for count in own))
        return Grid.with_resolution(self.box, _DEFAULT_RESOLUTION[dimension])

    def result(
        self, summary: Mapping[str, Any], fields: Mapping[str, Floats], outside: Sequence[float]
    ) -> SavedResult:
        """`outside` is each sample's share that was left out, of which it warns."""
        for name, share in zip(self.names, outside, strict=True):
            if share > _NOTABLE_LOSS:
                lost = f"{100 * share:.3g}% of the mass is outside the domain and is left out"
                warnings.warn(f"{name}: {lost}", InputWarning, stacklevel=3)
        about = {"names": self.names, "mass_outside": outside, "notes": self.notes, **self.origin}
        return stamped("grid", {**summary, **about}, fields)


def refuse_too_large(grid: Grid, count: int) -> None:
    needed = 8 * grid.size * (count + 1) * (7 * len(grid.shape) + 6)
    present = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > present:
        raise InputError(
            f"{count} samples on a {' × '.join(map(str, grid.shape))} grid need about "
            f"{needed / 1e9:.3g} GB and this machine has {present / 1e9:.3g}: lower the resolution"
        )
