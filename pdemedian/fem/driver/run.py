"""One problem from its inputs to its result: set-up, continuation and checkpoints."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from pdemedian.fem.driver.checkpoints import Checkpoints, Position
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import recover, stage_record
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.solver import Solver
from pdemedian.fem.methods.attempt import Outcome, Step, Work
from pdemedian.fem.methods.method import State
from pdemedian.fem.problem import Problem, Stage
from pdemedian.fem.result import Result
from pdemedian.results.checkpoint import claimed_checkpoint
from pdemedian.results.summary import plain
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import all_or_abort, together

DEFAULT_CHECKPOINT_INTERVAL = 600.0

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True, kw_only=True)
class Supervision:
    callback: Callable[[Step], bool | None] | None = None
    checkpoint: Path | None = None
    checkpoint_interval: float = DEFAULT_CHECKPOINT_INTERVAL
    resume: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        if not self.checkpoint_interval >= 0:
            raise InputError(
                f"the checkpoint interval must not be negative, not {self.checkpoint_interval:g}"
            )


@contextmanager
def guarded(comm: MPI.Intracomm) -> Iterator[ExitStack]:
    """The setting of every solve. What goes on the stack is closed by all ranks, or by none."""
    with ExitStack() as stack:
        # BLAS threads gain nothing on these sizes, and fight the other ranks for the cores.
        if not any(name in os.environ for name in _THREAD_VARIABLES):
            stack.enter_context(threadpool_limits(1))
        with all_or_abort(comm):
            yield stack


class Run:
    """Follows a schedule of (p, ε), each stage starting from the last. Collective."""

    def __init__(
        self,
        stack: ExitStack,
        inputs: Inputs,
        schedule: list[Stage],
        settings: Settings,
        supervision: Supervision,
    ) -> None:
        settings.check(schedule)
        self._schedule, self._settings, self._supervision = schedule, settings, supervision
        self._space, self._loads, self._weights = inputs.space, inputs.loads, inputs.weights
        self._started = self._saved_at = time.perf_counter()
        problem = inputs.problem()
        self._checkpoints = self._open_checkpoints(stack, problem)
        self._solver = stack.enter_context(closing(Solver(problem, settings)))
        self.choice = self._solver.choice
        resumed = self._checkpoints.load() if self._checkpoints and supervision.resume else None
        self._position = position = resumed or Position(self._solver.cold_start())
        self.resumed, self.stages_done = resumed is not None, len(position.finished)
        self._earlier = _total([*position.finished, asdict(position.work)])

    def stages(self) -> Iterator[Outcome]:
        """Yield each stage as it ends. Its checkpoint is written when the caller comes back."""
        while True:
            position = self._position
            index = len(position.finished)
            self._outcome = outcome = self._solver.solve(
                self._schedule[index],
                position.state,
                previous=self._schedule[index - 1] if index else None,
                work=position.work,
                watcher=self._after_step,
            )
            self._records = [*position.finished, plain(stage_record(self._solver.problem, outcome))]
            yield outcome

            is_last = index + 1 == len(self._schedule)
            state = State(outcome.certificate.iterate)
            if not is_last and (outcome.converged or not outcome.interrupted):
                self._position = Position(state, self._records)
                self._save(self._position)
            elif outcome.converged or not outcome.interrupted:
                self._save(Position(state, position.finished, outcome.work))
            if is_last or outcome.interrupted:
                return

    def result(self, *, of_stage: bool = False) -> Result:
        """The latest stage as the answer to the whole schedule or, if `of_stage`, to itself."""
        outcome, space = self._outcome, self._space
        recovered = recover(self._solver, outcome, self._loads, self._weights, self._settings)
        status = outcome.status
        if len(self._records) < len(self._schedule) and not of_stage:
            status = "interrupted"
        elif outcome.converged and not recovered.complete:
            status = "the distance to a sample of zero weight did not converge"
        total = _total(self._records)
        work = {name: total[name] - self._earlier[name] for name in total}
        work["seconds"] = space.max(time.perf_counter() - self._started)
        summary = {
            "converged": status == "converged",
            "status": status,
            "method": self.choice.method,
            "linear_solver": self.choice.linear_solver,
            "why_this_method": self.choice.reason,
            **{
                key: value
                for key, value in self._records[-1].items()
                if key not in ("converged", "status")
            },
            **(asdict(outcome.work) if of_stage else work),
            "earlier_iterations": 0 if of_stage else self._earlier["iterations"],
            "tol": self._settings.tol,
            **recovered.summary,
            "weights": self._weights,
            "names": self._loads.names,
            "mass_outside": self._loads.mass_outside,
            "nodes": space.total_nodes,
            "cells": space.total_cells,
            "dimension": space.dimension,
            "convex": space.convex,
            "length_scale": space.length_scale,
            "ranks": space.comm.size,
            "stages": self._records[-1:] if of_stage else self._records,
            "notes": self.notes(),
            "petsc_options": {name: str(value) for name, value in self._solver.options.items()},
        }
        return Result(space, recovered.iterate, self._loads.values, summary)

    def notes(self) -> list[str]:
        space = self._space
        notes = list(space.notes)
        if space.is_surface:
            kind = "surface" if space.dimension == 2 else "curve"
            notes.append(f"the domain is a {kind}: distances are shortest paths along it")
        elif not space.convex:
            notes.append("the domain is not convex: distances are shortest paths inside it")
        if self._settings.gradient_energy is not None:
            notes.append("the energy is the user's own: tol applies to the relative residual")
        return notes

    def _open_checkpoints(self, stack: ExitStack, problem: Problem) -> Checkpoints | None:
        supervision = self._supervision
        path = supervision.checkpoint
        if path is None:
            return None
        may_exist = supervision.resume or supervision.overwrite
        stack.enter_context(claimed_checkpoint(self._space.comm, path, may_exist=may_exist))
        energy = getattr(self._settings.gradient_energy, "__name__", "p-Laplace")
        return Checkpoints(path, problem, self._schedule, energy)

    def _after_step(self, step: Step, work: Work, state: Callable[[], State]) -> bool:
        supervision, stop = self._supervision, False
        if supervision.callback is not None:
            with together(self._space.comm):
                stop = supervision.callback(step) is True
        due = time.perf_counter() - self._saved_at >= supervision.checkpoint_interval
        stop, due = self._space.max([stop, due])
        if stop or due:
            self._save(Position(state(), self._position.finished, work))
        return bool(stop)

    def _save(self, position: Position) -> None:
        if self._checkpoints is not None:
            self._checkpoints.save(position)
        self._saved_at = time.perf_counter()


def _total(records: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: sum(record[name] for record in records) for name in asdict(Work())}
