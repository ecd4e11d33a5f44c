"""One problem from its inputs to its solution, level after level, each from the one below."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pdemedian.fem.driver.adaptivity import Adaptivity
from pdemedian.fem.driver.checkpoints import Checkpoints, Place
from pdemedian.fem.driver.claims import infinite_energy
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.level import LevelSolver
from pdemedian.fem.driver.recovery import Level, Record, Solution, solution_of, total_work
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.starts import carry, start_from
from pdemedian.fem.driver.watch import Watch
from pdemedian.fem.methods.method import INTERRUPTED
from pdemedian.results.brackets import bracket, percent
from pdemedian.results.formats.checkpoint import claimed_checkpoint
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import guarded


@dataclass(eq=False)
class Run:
    """All methods are collective.

    Args:
        start: to begin from, unless there is a checkpoint to resume.
        say: takes a line of progress.
        on_stage: takes the index of each stage that ends, and its solution, before its checkpoint.
    """

    inputs: Inputs
    settings: Settings
    start: Solution | None = None
    say: Callable[[str], object] = lambda _: None
    on_stage: Callable[[int, Solution], object] | None = None

    def __post_init__(self) -> None:
        path = self.settings.checkpoint
        self._checkpoints = Checkpoints(Path(path), self.inputs, self.settings) if path else None
        self._watch = Watch(self.settings, self._checkpoints)

    @property
    def interrupted(self) -> bool:
        return self._watch.interrupted

    def solve(self) -> Solution:
        settings, ranks, started = self.settings, self.inputs.geometry.ranks, time.perf_counter()
        with guarded(ranks.comm) as stack:
            if (path := settings.checkpoint) is not None:
                stack.enter_context(
                    claimed_checkpoint(ranks.comm, Path(path), resume=settings.resume)
                )
            resumed = self._checkpoints.load() if self._checkpoints and settings.resume else None
            earlier = total_work(_records(resumed) if resumed else [])
            if resumed:
                self.say(f"going on from {path}")
            place = resumed or self._first_place()
            level, levels = self._refined(place) if settings.refines else self._unrefined(place)
            work = {name: total - earlier[name] for name, total in total_work(levels).items()}
            work |= {"earlier_iterations": earlier["iterations"], "levels": levels}
            solution = solution_of(level, settings, work)
            solution.summary["seconds"] = ranks.max(time.perf_counter() - started)
            if self.on_stage and settings.refines and solution.summary["status"] != INTERRUPTED:
                self.on_stage(0, solution)
            return solution

    def _first_place(self) -> Place:
        if self.start is not None:
            return start_from(self.start, Place.on(self.inputs, self.settings))
        return self._from_below(self.inputs)

    def _from_below(self, inputs: Inputs) -> Place:
        """Start from the meshes that this one was refined from."""
        if inputs.geometry.from_coarser is None:
            return Place.on(inputs, self.settings)
        below, first = self._from_below(inputs.coarser()), self.settings.schedule[0]
        below.is_start, tol = True, self.settings.accuracy or self.settings.tol
        loose = replace(
            self.settings,
            accuracy=None,
            median_accuracy=None,
            max_nodes=None,
            p=first.p,
            eps=first.eps,
            tol=tol,
        )
        level = LevelSolver(below, loose, self._watch).solve()
        return carry(level, replace(Place.on(inputs, self.settings), levels=below.levels))

    def _unrefined(self, place: Place) -> tuple[Level, list[Record]]:
        solver = LevelSolver(place, self.settings, self._watch)

        def report(index: int, level: Level) -> bool:
            if self.on_stage is None:
                return True
            level = solver.bracketed(replace(level, stages=level.stages[-1:]))
            if level.hindrance != INTERRUPTED:
                figures = {"earlier_iterations": 0, "levels": [solver.record(level)]}
                self.on_stage(index, solution_of(level, self.settings, figures))
            return level.hindrance != INTERRUPTED

        return solver.solve(self.say, report), place.levels

    def _refined(self, place: Place) -> tuple[Level, list[Record]]:
        """The level with the narrowest bracket."""
        adaptivity, best = Adaptivity(self.settings), None
        if lack := infinite_energy(self.inputs, self.settings.schedule[-1]):
            raise InputError(lack)
        while True:
            settings = replace(self.settings, tol=adaptivity.tolerance(place))
            level = LevelSolver(place, settings, self._watch).solve()
            best = level if best is None or level.energy.gap <= best.energy.gap else best
            self.say(_line(len(place.levels) - 1, level, place.levels[-1]))
            finer = None if self.interrupted else adaptivity.next_place(level, place)
            if finer is None:
                hindrance = INTERRUPTED if self.interrupted else adaptivity.limit
                return replace(best, hindrance=hindrance), place.levels
            self._watch.save(place := carry(level, finer))


def _line(index: int, level: Level, record: Record) -> str:
    kind, name = ("continuous", "") if level.stage.is_limit else ("continuous_energy", "energy ")
    ends = bracket(record[f"{kind}_lower_bound"], record[f"{kind}_upper_bound"], 12)
    line = f"level {index}, {record['nodes']:,} nodes: {name}{ends}, gap {level.energy.gap:.1e}"
    return line + f", median within {percent(level.energy.median_error)}" * (level.stage.eps > 0)


def _records(place: Place) -> list[Record]:
    """Of the work that led to `place`."""
    now = asdict(place.states[place.elements[0].name][1])
    return [*place.levels, *([] if place.marks else place.stages), now]
