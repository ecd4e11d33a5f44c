"""Distances on the lattice or by POT, for the samples and domains that those solve exactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pdemedian.grid.box import Grid
from pdemedian.grid.certified.bracket import STOPPED, Bracket, Goal, Watch
from pdemedian.grid.certified.distances import Pair, pair_brackets
from pdemedian.grid.certified.measures import exact_measure
from pdemedian.grid.certified.sampling import Atoms, Pixels, are_copies
from pdemedian.grid.convex_domain import BOXES
from pdemedian.grid.threads import Threads
from pdemedian.problems.spec import ProblemSpec
from pdemedian.reference.discrete.transport import cloud_bracket
from pdemedian.results.step import Step
from pdemedian.samples.kinds import Points
from pdemedian.samples.maps.frames import notes_on_a_mesh
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import Caveat

_MOST_COSTS = 10**7  # between two clouds; POT then takes seconds, and a few hundred MB


@dataclass(frozen=True, eq=False)
class Meshless:
    """The samples that can do without a mesh, by their index. Plain data, for every rank."""

    measures: dict[int, Pixels | Atoms]
    notes: list[str]
    price: float  # of moving a unit length
    radius: float | None = None  # of the sphere about the origin that they lie on

    @classmethod
    def of(cls, problem: ProblemSpec, cost: Any) -> "Meshless":
        source, (low, high) = problem.mesh, np.zeros((2, 3))
        is_plain = not (problem.needs_mesh or problem.cost or problem.metric)
        if not (is_plain and isinstance(cost, Real | None) and source.shape in (*BOXES, "sphere")):
            return cls({}, [], 1.0)
        price = 1.0 if cost is None else positive_number(float(cost), "the cost")
        if source.shape != "sphere":
            low, high = source.bounding_box()
        samples = problem.samples(None, len(low))
        notes = [*problem.notes, *notes_on_a_mesh(samples)]
        found: list[Pixels | Atoms | None]
        if source.shape == "sphere":
            sphere = {"center": np.zeros(3), "radius": 1.0, **source.parameters}
            radius = float(sphere["radius"])
            found = [_on_sphere(one, np.asarray(sphere["center"]), radius) for one in samples]
        else:
            box, radius = np.concatenate([low, high]), None
            found = [exact_measure(one, box) for one in samples]
        return cls({k: one for k, one in enumerate(found) if one}, notes, price, radius)

    def solver(self, pair: Pair, on: str) -> str:
        if not all(k in self.measures for k in pair):
            return "mesh"
        clouds = [one.points for k in pair if isinstance(one := self.measures[k], Atoms)]
        if on == "auto" and len(clouds) == 2 and len(clouds[0]) * len(clouds[1]) <= _MOST_COSTS:
            return "pot"
        # A cell's side bounds the accuracy for points, and a solid cannot have enough cells.
        is_too_coarse = on == "auto" and any(cloud.shape[1] == 3 for cloud in clouds)
        return "mesh" if self.radius or is_too_coarse else "grid"

    def solve(
        self, pairs: Sequence[Pair], on: str, goal: Goal, threads: Threads
    ) -> dict[Pair, dict[str, Any]]:
        """The figures of each pair that was finished before `goal.watch` stopped the run."""
        found: dict[Pair, Bracket] = {}
        for i, j in pairs:
            first, second = self.measures[i], self.measures[j]
            if are_copies(first, second):
                found[i, j] = Bracket(0.0, 0.0)
            elif self.solver((i, j), on) == "pot" and goal.watch(len(found), 1.0, None) is not True:
                assert isinstance(first, Atoms) and isinstance(second, Atoms)
                clouds = first.points, first.values, second.points, second.values
                found[i, j] = Bracket(*cloud_bracket(*clouds, self.radius))
        left = [pair for pair in pairs if pair not in found and self.solver(pair, on) == "grid"]
        found |= pair_brackets(self.measures, left, goal, threads)
        doubts = [str(note) for note in self.notes if isinstance(note, Caveat)]
        return {
            pair: {
                "distance": self.price * bracket.middle,
                "solver": self.solver(pair, on),
                **bracket.figures(goal.accuracy, self.price),
                "guaranteed": not doubts,
                "why_not_guaranteed": doubts,
            }
            for pair, bracket in found.items()
            if bracket.hindrance != STOPPED
        }


def watching(callback: Callable[[Step], bool | None] | None, accuracy: float) -> Watch:
    """Tell a callback of `solve` of the lattice's steps, and of each pair for POT."""

    def watch(steps: int, gap: float, grid: Grid | None) -> bool | None:
        method, element = ("chambolle-pock", "lattice") if grid else ("network simplex", "points")
        step = Step(np.inf, 0.0, method, steps, gap, accuracy, element, grid.size if grid else 0)
        return callback(step) if callback else None

    return watch


def _on_sphere(sample: object, center: Any, radius: float) -> Atoms | None:
    if type(sample) is not Points or sample.coordinates.shape[1] != 3:
        return None
    points = sample.coordinates - center
    if np.abs(np.linalg.norm(points, axis=1) / radius - 1).max() > 1e-14:
        return None
    return Atoms(points, sample.masses() / sample.masses().sum())
