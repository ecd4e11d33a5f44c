"""The work on one mesh: the stages of the schedule, and then the other end of the bracket."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pdemedian.fem.bounds.certificate import Certificate, certify_below
from pdemedian.fem.bounds.continuous import Bracket
from pdemedian.fem.driver.adaptivity import enough_below
from pdemedian.fem.driver.checkpoints import Place
from pdemedian.fem.driver.choice import chosen_method
from pdemedian.fem.driver.recovery import Level, Record, bracket_record, stage_record, total_work
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.stage import even_out, solve_stage
from pdemedian.fem.driver.starts import lower_start
from pdemedian.fem.driver.watch import Watch
from pdemedian.fem.energy import LIMIT
from pdemedian.fem.methods.method import INTERRUPTED, Aim, Method, State, Work
from pdemedian.results.formats.summary import plain


class LevelSolver:
    """Moves `place` on, so that a checkpoint of it is always where the run stands. Collective."""

    def __init__(self, place: Place, settings: Settings, watch: Watch) -> None:
        self._place, self._settings, self._watch = place, settings, watch
        self._after_step = partial(watch.after_step, place)
        self._below: tuple[Certificate, str] | None = None

    def solve(
        self,
        say: Callable[[str], object] = lambda _: None,
        goes_on: Callable[[int, Level], bool] = lambda *_: True,
    ) -> Level:
        """`goes_on` gets each stage that ends, with its index, before the stage's checkpoint."""
        place, schedule, element = self._place, self._settings.schedule, self._place.elements[0]
        aim = None
        if place.is_warm and len(place.stages) + 1 == len(schedule) and schedule[-1].is_limit:
            aim = Aim("upper" if self._settings.accuracy else "both")
        with chosen_method(place.inputs.problem(element), self._settings, aim) as method:
            choice = method.choice
            say(f"method {choice.method} with {choice.linear_solver}: {choice.reason}")
            for index in range(len(place.stages), len(schedule)):
                level, solved = self._stage(method, index, aim)
                if level.hindrance == INTERRUPTED or not goes_on(index, level):
                    break
                if index + 1 < len(schedule):
                    place.stages, place.states[element.name] = level.stages, (solved, Work())
                self._watch.save(place)
                if self._watch.interrupted:
                    break
        if len(level.stages) < len(schedule):
            level = replace(level, hindrance=INTERRUPTED)
        level = self.bracketed(level)
        place.levels = [*place.levels, self.record(level)]
        return level

    def _stage(self, method: Method, index: int, aim: Aim | None) -> tuple[Level, State]:
        place, settings, element = self._place, self._settings, method.problem.element
        state, work = place.states.get(element.name) or (State(method.problem.cold_start()), None)
        state = replace(state, solves=settings.schedule[index - 1]) if index else state
        stage = settings.schedule[index]
        attempt = solve_stage(method, stage, state, settings, self._after_step, work, aim)
        solved = State(attempt.best.iterate)
        even_out(method, attempt, within_tol=not (place.is_start or settings.accuracy))
        if attempt.hindrance != INTERRUPTED:
            place.states[element.name] = solved, attempt.work
        stages, above = [*place.stages, stage_record(method, attempt)], (element, attempt.best)
        level = Level(
            place.inputs, method.choice, above, None, Bracket(), stages, attempt.hindrance
        )
        return level, solved

    def bracketed(self, level: Level) -> Level:
        """With its continuous bracket. The lower end is solved for once on each mesh."""
        if self._settings.certify:
            below, why = self._below = self._below or self._solve_below(level)
            why = why if why in ("", INTERRUPTED) else f"for the lower bound, {why}"
            side = self._place.elements[1], below
            level = replace(level, below=side, hindrance=level.hindrance or why)
        if self._place.is_start:
            return level
        return replace(level, bracket=level.inputs.bracket(level.above, level.below))

    def _solve_below(self, level: Level) -> tuple[Certificate, str]:
        place, element, settings = self._place, self._place.elements[1], self._settings.at_limit()
        problem, (state, work) = level.inputs.problem(element), lower_start(level, place)
        first, aim = certify_below(problem, LIMIT, state.iterate), None
        if self._watch.interrupted:
            return first, INTERRUPTED
        if settings.accuracy and place.is_warm:
            found = level.inputs.bracket(level.above, (element, first))
            if found.gap <= settings.accuracy:
                return first, ""
            aim = Aim("lower", enough_below(found, first.lower_bound, settings.accuracy))
        elif place.is_warm:
            aim = Aim("both")
        with chosen_method(problem, settings, aim) as method:
            attempt = solve_stage(method, LIMIT, state, settings, self._after_step, work, aim)
        if attempt.hindrance != INTERRUPTED:
            place.states[element.name] = State(attempt.best.iterate), attempt.work
            self._watch.save(place)
        return attempt.best, attempt.hindrance

    def record(self, level: Level) -> Record:
        place, geometry, last = self._place, level.inputs.geometry, level.stages[-1]
        below = total_work(
            [vars(place.states[x.name][1]) for x in place.elements[1:] if x.name in place.states]
        )
        record = {
            "nodes": geometry.nodes.total,
            **{key: last[key] for key in ("tol", "lower_bound", "upper_bound")},
            **bracket_record(level),
            "method": level.choice.method,
            **total_work([last] if place.marks else level.stages),
            "lower_iterations": below["iterations"],
            "lower_starting_steps": below["starting_steps"],
            "seconds": geometry.ranks.max(time.perf_counter() - place.started),
        }
        return plain(record)
