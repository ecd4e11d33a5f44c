"""One problem from its inputs to its solution: levels, stages, checkpoints and interruption."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from mpi4py import MPI

from pdemedian.fem.bounds.certificate import Certificate, certify_below
from pdemedian.fem.bounds.continuous import Bracket
from pdemedian.fem.driver.adaptivity import Adaptivity, enough_below
from pdemedian.fem.driver.checkpoints import Checkpoints, Place
from pdemedian.fem.driver.choice import chosen_method
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import (
    Level,
    Record,
    Solution,
    bracket_record,
    solution_of,
    stage_record,
    total_work,
)
from pdemedian.fem.driver.settings import Settings, Step
from pdemedian.fem.driver.stage import even_out, solve_stage
from pdemedian.fem.driver.starts import carry, lower_start, start_from
from pdemedian.fem.energy import LIMIT
from pdemedian.fem.methods.method import Aim, Attempt, Method, State, Work
from pdemedian.results.brackets import bracket
from pdemedian.results.checkpoint import claimed_checkpoint
from pdemedian.results.summary import plain
from pdemedian.support.parallel import all_or_abort, together
from pdemedian.support.threads import one_thread


@contextmanager
def guarded(comm: MPI.Intracomm) -> Iterator[ExitStack]:
    """The setting of every solve. What goes on the stack is closed by all ranks, or by none."""
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        with all_or_abort(comm):
            yield stack


@dataclass(eq=False)
class Run:
    """Solves level after level, each from the one below, and on each the stages of the schedule.

    Args:
        start: to begin from, unless there is a checkpoint to resume.
        say: takes a line of progress.
        on_stage: takes the index of each stage that ends, and its solution, before its checkpoint.
            `solve` then returns the last of these.
    """

    inputs: Inputs
    settings: Settings
    start: Solution | None = None
    say: Callable[[str], object] = lambda _: None
    on_stage: Callable[[int, Solution], object] | None = None

    interrupted: bool = False

    def solve(self) -> Solution:
        """Collective."""
        settings, ranks = self.settings, self.inputs.geometry.ranks
        self._started = self._saved_at = self._level_started = time.perf_counter()
        with guarded(ranks.comm) as stack:
            self._checkpoints = place = None
            if settings.checkpoint is not None:
                path = Path(settings.checkpoint)
                stack.enter_context(claimed_checkpoint(ranks.comm, path, resume=settings.resume))
                self._checkpoints = Checkpoints(path, self.inputs, settings)
                place = self._checkpoints.load() if settings.resume else None
            self._earlier = total_work(_records(place) if place else [])
            if place is not None:
                self.say(f"going on from {settings.checkpoint}")
            elif self.start is not None:
                place = start_from(self.start, Place.on(self.inputs, settings))
            else:
                place = self._from_below(self.inputs)
            if settings.accuracy is not None:
                return self._refine(place)
            level = self._solve_level(place, settings, is_reported=True)
            if self.on_stage is not None and not self.interrupted:
                return self._last_reported
            return self._solution(level, place.levels)

    def _from_below(self, inputs: Inputs) -> Place:
        """Start from the meshes that this one was refined from, which get no checkpoints."""
        place = Place.on(inputs, self.settings)
        if inputs.geometry.from_coarser is not None:
            below, first = self._from_below(inputs.coarser()), self.settings.schedule[0]
            tol = self.settings.accuracy or self.settings.tol
            settings = replace(self.settings, accuracy=None, max_nodes=None)
            settings = replace(settings, p=first.p, eps=first.eps, tol=tol)
            checkpoints, self._checkpoints = self._checkpoints, None
            carry(self._solve_level(below, settings, is_start=True), place)
            self._checkpoints, place.levels = checkpoints, below.levels
        return place

    def _refine(self, place: Place) -> Solution:
        adaptivity, best = Adaptivity(self.settings), None
        while True:
            settings = replace(self.settings, tol=adaptivity.tolerance(place))
            level = self._solve_level(place, settings)
            best = level if best is None or level.bracket.gap <= best.bracket.gap else best
            if not self.interrupted and adaptivity.goes_on(level, place.levels):
                marked, mesh = adaptivity.refined(level, place.levels)
                if mesh is not None:
                    finer = Place.on(level.inputs.on(mesh), self.settings)
                    finer.stages, finer.levels = level.stages[:-1], place.levels
                    finer.marks = [*place.marks, (level.inputs.geometry.cells, marked)]
                    place = carry(level, finer)
                    self._save(place)
                    continue
            hindrance = "interrupted" if self.interrupted else adaptivity.limit
            solution = self._solution(replace(best, hindrance=hindrance), place.levels)
            if self.on_stage is not None and solution.summary["status"] != "interrupted":
                self.on_stage(0, solution)
            return solution

    def _solve_level(
        self, place: Place, settings: Settings, *, is_start: bool = False, is_reported: bool = False
    ) -> Level:
        """Leave the last stage's state in `place`, and add the level to its list."""
        self._place, element = place, place.elements[0]
        self._below: tuple[Certificate, str] | None = None
        problem, schedule = place.inputs.problem(element), settings.schedule
        aim = None
        if place.is_warm and len(place.stages) + 1 == len(schedule) and schedule[-1].is_limit:
            aim = Aim("upper" if settings.accuracy else "both")
        with chosen_method(problem, settings, aim) as method:
            choice = method.choice
            if not (is_start or settings.accuracy):
                self.say(f"method {choice.method} with {choice.linear_solver}: {choice.reason}")
            for index in range(len(place.stages), len(schedule)):
                state, work = place.states.get(element.name) or (State(problem.cold_start()), None)
                state = replace(state, solves=schedule[index - 1]) if index else state
                attempt = solve_stage(
                    method, schedule[index], state, settings, self._watch, work, aim
                )
                solved = State(attempt.best.iterate)
                even_out(method, attempt, within_tol=not (is_start or settings.accuracy))
                stages = [*place.stages, stage_record(method, attempt)]
                level = Level(
                    place.inputs,
                    choice,
                    (element, attempt.best),
                    None,
                    Bracket(),
                    stages,
                    attempt.hindrance,
                )
                if attempt.interrupted and not attempt.converged:
                    break
                place.states[element.name] = solved, attempt.work
                if is_reported and self.on_stage is not None:
                    own = self._bracketed(replace(level, stages=stages[-1:]), settings)
                    if own.hindrance == "interrupted":
                        break
                    figures = {"earlier_iterations": 0, "levels": [self._record(own)]}
                    self._last_reported = solution_of(own, settings, figures)
                    self.on_stage(index, self._last_reported)
                if index + 1 < len(schedule):
                    place.stages = stages
                    place.states[element.name] = solved, Work()
                self._save(place)
                if self.interrupted:
                    break
        if len(stages) < len(schedule):
            level = replace(level, hindrance="interrupted")
        level = self._bracketed(level, settings, is_start=is_start)
        place.levels = [*place.levels, record := self._record(level)]
        self._level_started = time.perf_counter()
        if settings.accuracy:
            ends = bracket(record["continuous_lower_bound"], record["continuous_upper_bound"])
            count, gap = f"{record['nodes']:,} nodes", level.bracket.gap
            self.say(f"level {len(place.levels) - 1}, {count}: {ends}, gap {gap:.1e}")
        return level

    def _bracketed(self, level: Level, settings: Settings, *, is_start: bool = False) -> Level:
        """With its continuous bracket. The lower end is solved for once on each mesh."""
        if settings.certify:
            self._below = self._below or self._solve_below(level, settings)
            below, why = self._below
            if why and not level.hindrance:
                why = why if why == "interrupted" else f"for the lower bound, {why}"
                level = replace(level, hindrance=why)
            level = replace(level, below=(self._place.elements[1], below))
        if is_start:
            return level
        return replace(level, bracket=level.inputs.bracket(level.above, level.below))

    def _solve_below(self, level: Level, settings: Settings) -> tuple[Certificate, str]:
        place, element = self._place, self._place.elements[1]
        problem, (state, work) = level.inputs.problem(element), lower_start(level, place)
        first, aim = certify_below(problem, LIMIT, state.iterate), None
        if self.interrupted:
            return first, "interrupted"
        if settings.accuracy and place.is_warm:
            found = level.inputs.bracket(level.above, (element, first))
            if found.gap <= settings.accuracy:
                return first, ""
            aim = Aim("lower", enough_below(found, first.lower_bound, settings.accuracy))
        elif place.is_warm:
            aim = Aim("both")
        with chosen_method(problem, settings := settings.at_limit(), aim) as method:
            attempt = solve_stage(method, LIMIT, state, settings, self._watch, work, aim)
        if attempt.converged or not attempt.interrupted:
            place.states[element.name] = State(attempt.best.iterate), attempt.work
            self._save(place)
        return attempt.best, attempt.hindrance

    def _record(self, level: Level) -> Record:
        geometry, last = level.inputs.geometry, level.stages[-1]
        own = [*level.stages] if not self._place.marks else [last]
        below = self._place.states.get(level.below[0].name) if level.below else None
        record = {
            "nodes": geometry.nodes.total,
            **{key: last[key] for key in ("tol", "lower_bound", "upper_bound")},
            **bracket_record(level),
            "method": level.choice.method,
            **total_work(own),
            "lower_iterations": below[1].iterations if below else 0,
            "lower_starting_steps": below[1].starting_steps if below else 0,
            "seconds": geometry.ranks.max(time.perf_counter() - self._level_started),
        }
        return plain(record)

    def _solution(self, level: Level, levels: list[Record]) -> Solution:
        work = {name: total - self._earlier[name] for name, total in total_work(levels).items()}
        figures = {**work, "earlier_iterations": self._earlier["iterations"], "levels": levels}
        solution = solution_of(level, self.settings, figures)
        seconds = self.inputs.geometry.ranks.max(time.perf_counter() - self._started)
        return replace(solution, summary={**solution.summary, "seconds": seconds})

    def _watch(self, attempt: Attempt, method: Method, count: int) -> bool:
        settings, element, stop = self.settings, method.problem.element, self.interrupted
        if settings.callback is not None:
            stage, progress = attempt.stage, (count, attempt.best.error, attempt.tol)
            where = element.name, element.geometry.nodes.total
            with together(element.ranks.comm):
                step = Step(stage.p, stage.eps, method.name, *progress, *where)
                stop |= settings.callback(step) is True
        due = time.perf_counter() - self._saved_at >= settings.checkpoint_interval
        stop, due = element.ranks.max([stop, due])
        if stop or due:
            self._place.states[element.name] = method.state(), attempt.work
            self._save(self._place)
        self.interrupted = bool(stop)
        return self.interrupted

    def _save(self, place: Place) -> None:
        if self._checkpoints is not None:
            self._checkpoints.save(place)
        self._saved_at = time.perf_counter()


def _records(place: Place) -> list[Record]:
    """Of the work that led to `place`."""
    now = asdict(place.states[place.elements[0].name][1])
    return [*place.levels, *([] if place.marks else place.stages), now]
