"""The work on one mesh: the stages of the schedule, and then the other end of the bracket."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pdemedian.fem.bounds.certificate import Certificate, certify_below
from pdemedian.fem.bounds.continuous import Bracket, Side
from pdemedian.fem.driver import tuning
from pdemedian.fem.driver.adaptivity import enough_below
from pdemedian.fem.driver.checkpoints import Place
from pdemedian.fem.driver.choice import chosen_method
from pdemedian.fem.driver.recovery import Level, Record, bracket_record, stage_record, total_work
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.stage import even_out, solve_stage
from pdemedian.fem.driver.starts import lower_start
from pdemedian.fem.driver.watch import Watch
from pdemedian.fem.elements.element import Element
from pdemedian.fem.energy import LIMIT, Stage
from pdemedian.fem.geometry.polynomials import rule
from pdemedian.fem.methods.method import INTERRUPTED, Aim, Method, State, Work
from pdemedian.results.formats.summary import plain


class LevelSolver:
    """Moves `place` on, so that a checkpoint of it is always where the run stands. Collective."""

    def __init__(self, place: Place, settings: Settings, watch: Watch) -> None:
        self._place, self._settings, self._watch = place, settings, watch
        self._after_step = partial(watch.after_step, place)
        self._below: Side | None = None

    def solve(
        self,
        say: Callable[[str], object] = lambda _: None,
        goes_on: Callable[[int, Level], bool] = lambda *_: True,
    ) -> Level:
        """`goes_on` gets each stage that ends, with its index, before the stage's checkpoint."""
        place, schedule, element = self._place, self._settings.schedule, self._place.elements[0]
        aims = [self._aim(stage) for stage in schedule]
        problem = place.inputs.problem(element)
        with chosen_method(problem, self._settings, aims[len(place.stages)]) as method:
            choice = method.choice
            say(f"method {choice.method} with {choice.linear_solver}: {choice.reason}")
            for index in range(len(place.stages), len(schedule)):
                level, solved = self._stage(method, index, aims[index])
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

    def _aim(self, stage: Stage) -> Aim | None:
        place, settings = self._place, self._settings
        if not stage.is_limit or settings.degree != 1:
            return None
        if place.is_warm and len(place.stages) + 1 == len(settings.schedule):
            return Aim("upper" if settings.accuracy else "both")
        return Aim("both", is_cold=True) if settings.accuracy else None

    def _stage(self, method: Method, index: int, aim: Aim | None) -> tuple[Level, State]:
        place, settings, element = self._place, self._settings, method.problem.element
        state, work = place.states.get(element.name) or (State(method.problem.cold_start()), None)
        state = replace(state, solves=settings.schedule[index - 1]) if index else state
        stage = settings.schedule[index]
        attempt = solve_stage(method, stage, state, settings, self._after_step, work, aim)
        solved = State(attempt.best.iterate)
        even_out(method, attempt, within_tol=not (place.is_start or settings.refines))
        if attempt.hindrance != INTERRUPTED:
            place.states[element.name] = solved, attempt.work
        stages, above = [*place.stages, stage_record(method, attempt)], (element, attempt.best)
        level = Level(
            place.inputs, method.choice, above, None, Bracket(), stages, attempt.hindrance
        )
        return level, solved

    def bracketed(self, level: Level) -> Level:
        """With its continuous brackets."""
        settings, place, inputs, stage = self._settings, self._place, level.inputs, level.stage
        if settings.certify and not stage.is_limit:
            side, level = self._solved(level, place.elements[2], stage)
            level = replace(level, energy_below=side)
        if settings.refines and level.energy_below:  # those potentials bound the dispersion too
            element, (own, best) = place.elements[1], level.energy_below
            iterate = element.iterate(own.fields(best.iterate))
            level = replace(
                level, below=(element, certify_below(inputs.problem(element), LIMIT, iterate))
            )
        elif settings.certify and self._below is None:  # it is the same for all stages
            self._below, level = self._solved(level, place.elements[1], LIMIT)
        level = replace(level, below=level.below or self._below)
        if place.is_start:
            return level
        energy = bracket = inputs.bracket(level.above, level.below)
        if level.energy_below:
            energy = inputs.energy_bracket(stage, level.above, level.energy_below)
        elif not stage.is_limit:
            energy = Bracket()
        return replace(level, bracket=bracket, energy=energy, median_change=self._change(level))

    def _solved(self, level: Level, element: Element, stage: Stage) -> tuple[Side, Level]:
        """A lower bound, and the level with what hindered that."""
        best, why = self._lower_bound(level, element, stage)
        why = why if why in ("", INTERRUPTED) else f"for the lower bound, {why}"
        return (element, best), replace(level, hindrance=level.hindrance or why)

    def _lower_bound(self, level: Level, element: Element, stage: Stage) -> tuple[Certificate, str]:
        place, settings = (
            self._place,
            self._settings.at_limit() if stage.is_limit else self._settings,
        )
        problem, (state, work) = level.inputs.problem(element), lower_start(level, place, element)
        first, aim = certify_below(problem, stage, state.iterate), None
        if self._watch.interrupted:
            return first, INTERRUPTED
        if stage.is_limit and settings.accuracy and (place.is_warm or self._aim(level.stage)):
            found = level.inputs.bracket(level.above, (element, first))
            if found.gap <= settings.accuracy:
                return first, ""
            enough = enough_below(found, first.lower_bound, settings.accuracy)
            aim = Aim("lower", enough, is_cold=not place.is_warm)
            if not place.is_warm:  # this level may be the last, and polishing is cheap
                gap = max(settings.accuracy, min(found.gap, 1.0) / tuning.FORESIGHT**2)
                settings = replace(settings, tol=tuning.SOLVER_SHARE * gap)
        elif stage.is_limit and place.is_warm:
            aim = Aim("both")
        with chosen_method(problem, settings, aim) as method:
            attempt = solve_stage(method, stage, state, settings, self._after_step, work, aim)
        if attempt.hindrance != INTERRUPTED:
            place.states[element.name] = State(attempt.best.iterate), attempt.work
            self._watch.save(place)
        return attempt.best, attempt.hindrance

    def _change(self, level: Level) -> float | None:
        """The L¹ distance to the median of the level below."""
        (element, best), earlier = level.above, self._place.earlier_median
        if earlier is None:
            return None
        hats, shares = rule(element.dimension, 2)
        apart = np.abs(element.fields(best.iterate).density.at(hats) - earlier.at(hats))
        return element.ranks.sum(element.geometry.volumes @ apart @ shares)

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
