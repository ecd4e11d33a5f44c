"""The points of a study, and the chains of continuation that they fall into."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdemedian.fem.driver.settings import Values, checked_exponents, checked_penalties
from pdemedian.fem.energy import Stage
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError

VARIABLES = ("size", "p", "eps", "accuracy")


@dataclass(frozen=True)
class Point:
    size: float | None  # None for a mesh that is given as it is
    p: float
    eps: float
    accuracy: float | None = None  # to which the mesh is refined

    @property
    def stage(self) -> Stage:
        return Stage(self.p, self.eps)

    @property
    def name(self) -> str:
        """Of its folder."""
        size = "" if self.size is None else f"size{self.size!r}_"
        accuracy = "" if self.accuracy is None else f"_accuracy{self.accuracy!r}"
        return f"{size}p{self.p!r}_eps{self.eps!r}{accuracy}"

    def limit(self) -> "Point":
        return replace(self, p=math.inf, eps=0.0)

    def fineness(self) -> tuple[float, ...]:
        return -(self.size or 0.0), self.p, -self.eps, -(self.accuracy or 0.0)


@dataclass(frozen=True)
class Plan:
    points: list[Point]  # from the coarsest to the finest
    together: frozenset[str]  # the variables that move together, along a path

    def varies(self, variable: str) -> bool:
        return len({getattr(point, variable) for point in self.points}) > 1

    def series(self) -> list[tuple[str, list[Point]]]:
        """Each set of points in which one variable moves, with those tied to it, and no other."""
        moving = [name for name in VARIABLES if self.varies(name)]
        leader = next((name for name in moving if name in self.together), None)
        found = []
        for variable in (name for name in moving if name == leader or name not in self.together):
            free = self.together if variable == leader else {variable}
            groups: dict[tuple[float, ...], list[Point]] = {}
            for point in self.points:
                fixed = tuple(getattr(point, name) for name in moving if name not in free)
                groups.setdefault(fixed, []).append(point)
            found += [(variable, points) for points in groups.values()]
        return found

    def leading_series(self) -> list[tuple[str, list[Point]]]:
        """Those of the first variable that moves. No point is in two of them."""
        found = self.series()
        return [one for one in found if one[0] == found[0][0]]

    def chains(
        self, extra: Sequence[Point], workers: int, refines: bool = False
    ) -> list[list[Point]]:
        """Independent runs of warm-started points, dearest first, and enough for the workers."""
        if refines:  # each has a mesh of its own
            workers = len(self.points) + len(extra)
        by_eps = self.varies("p") and "eps" not in self.together
        groups: dict[tuple[float | None, ...], list[Point]] = {}
        for point in self.points:
            key = point.size, point.accuracy, point.eps if by_eps else 0.0
            groups.setdefault(key, []).append(point)
        chains = [*groups.values(), *([point] for point in extra)]
        while len(chains) < workers and len(longest := max(chains, key=len)) > 1:
            chains.remove(longest)
            chains += [longest[: len(longest) // 2], longest[len(longest) // 2 :]]
        return sorted(chains, key=lambda c: (c[0].size or 0.0, c[0].accuracy or 0.0, -len(c)))


def make_plan(
    sizes: Sequence[float | None],
    p: Values,
    eps: Values | None,
    eps_times_p: float | None,
    path: bool,
    accuracy: Values | None,
) -> Plan:
    """Every combination or, along a `path`, the lists side by side. With no `eps`, ε = c/p."""
    if eps is not None and eps_times_p is not None:
        raise InputError("give eps, or the constant eps times p, but not both")
    lists: list[list[Any]] = [
        [None if size is None else positive_number(size, "size") for size in sizes],
        checked_exponents(p),
        [None] if eps is None else checked_penalties(eps),
    ]
    lengths = {len(values) for values in lists}
    if 0 in lengths or (path and len(lengths - {1}) > 1):
        counts = "{} sizes, {} values of p and {} of eps".format(*map(len, lists))
        raise InputError(f"there are {counts}: a path needs as many of each, or a single one")
    constant = 0.1 if eps_times_p is None else checked_penalties(eps_times_p)[0]
    rows = np.broadcast(*lists) if path else itertools.product(*lists)
    points = {
        Point(size and float(size), float(p), constant / float(p) if eps is None else float(eps))
        for size, p, eps in rows
    }
    if accuracy is not None:
        points = _to_accuracies(points, accuracy)
    together = {"size", "p", "eps"} if path else {"p", "eps"} if eps is None else set()
    return Plan(sorted(points, key=Point.fineness), frozenset(together))


def _to_accuracies(points: set[Point], accuracy: Values) -> set[Point]:
    if len({point.size for point in points}) > 1:
        raise InputError(
            "an accuracy is reached from one first mesh: sweep the size with certify in its place"
        )
    values = {positive_number(one, "accuracy") for one in np.array(accuracy, dtype=object).flat}
    if not values:
        raise InputError("the list of accuracies is empty")
    return {replace(point, accuracy=value) for point in points for value in values}
