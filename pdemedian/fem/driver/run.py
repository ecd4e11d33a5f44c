"""One problem from its inputs to its solution: continuation, checkpoints and interruption."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from pdemedian.fem.driver.checkpoints import Checkpoints, Records
from pdemedian.fem.driver.choice import make_method
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import description, recover, stage_record
from pdemedian.fem.driver.settings import Settings, Step
from pdemedian.fem.driver.stage import solve_stage
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.energy import Stage
from pdemedian.fem.geometry.transfer import find_transfer
from pdemedian.fem.methods.method import Attempt, Method, State, Work
from pdemedian.results.checkpoint import claimed_checkpoint
from pdemedian.results.summary import plain
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import all_or_abort, together

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True, eq=False)
class Solution:
    inputs: Inputs
    element: Element
    iterate: Iterate  # of all samples, those of zero weight too
    summary: dict[str, Any]


@contextmanager
def guarded(comm: MPI.Intracomm) -> Iterator[ExitStack]:
    """The setting of every solve. What goes on the stack is closed by all ranks, or by none."""
    with ExitStack() as stack:
        # BLAS threads gain nothing on these sizes, and fight the other ranks for the cores.
        if not any(name in os.environ for name in _THREAD_VARIABLES):
            stack.enter_context(threadpool_limits(1))
        with all_or_abort(comm):
            yield stack


@dataclass(eq=False)
class Run:
    """Follows the schedule of `settings`, each stage starting from the last.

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

    def solve(self) -> Solution:
        """Collective."""
        self._started = self._saved_at = time.perf_counter()
        with guarded(self.inputs.geometry.ranks.comm) as stack:
            problem = self.inputs.problem(Lagrange(self.inputs.geometry))
            self._checkpoints = None
            if self.settings.checkpoint is not None:
                path, comm = Path(self.settings.checkpoint), problem.element.ranks.comm
                may_exist = self.settings.resume or self.settings.overwrite
                stack.enter_context(claimed_checkpoint(comm, path, may_exist=may_exist))
                self._checkpoints = Checkpoints(path, self.inputs, problem, self.settings)
            return self._follow(stack.enter_context(closing(make_method(problem, self.settings))))

    def _follow(self, method: Method) -> Solution:
        settings, schedule, choice = self.settings, self.settings.schedule, method.choice
        self.say(f"method {choice.method} with {choice.linear_solver}: {choice.reason}")
        resumed = self._checkpoints.load() if self._checkpoints and settings.resume else None
        if resumed:
            self.say(f"going on from {settings.checkpoint}")
        self._finished, state, work = resumed or ([], self._first_state(method), Work())
        earlier = _total([*self._finished, asdict(work)])
        for index in range(len(self._finished), len(schedule)):
            state = replace(state, solves=schedule[index - 1]) if index else state
            attempt = solve_stage(method, schedule[index], state, settings, self._watch, work)
            records = [*self._finished, plain(stage_record(method.problem, attempt))]
            self.interrupted = attempt.interrupted
            if attempt.interrupted and not attempt.converged:
                break
            if self.on_stage is not None:
                solution = self._solution(method, attempt, records[-1:], _total([]))
                self.on_stage(index, solution)
            state, work = State(attempt.best.iterate), attempt.work
            if index + 1 < len(schedule):
                self._finished, work = records, Work()
            self._save(state, work)
            if attempt.interrupted:
                break
        if self.on_stage is None or self.interrupted:
            solution = self._solution(method, attempt, records, earlier)
        solution.summary["seconds"] = self.inputs.geometry.ranks.max(
            time.perf_counter() - self._started
        )
        if len(records) < len(schedule):
            solution.summary.update(converged=False, status="interrupted")
        return solution

    def _first_state(self, method: Method) -> State:
        start, weights = self.start, self.inputs.weights
        if start is None:
            return State(method.problem.cold_start())
        if (count := len(start.inputs.weights)) != len(weights):
            raise InputError(f"start has {count} samples, and this problem has {len(weights)}")
        transfer = find_transfer(start.inputs.geometry, self.inputs.geometry)
        if transfer is None:
            raise InputError("start must be a result on this mesh, or on one it was refined from")
        near, active = start.iterate, weights > 0
        fields = start.element.fields(
            Iterate(near.potentials[:, active], near.density, near.flows[:, active])
        )
        solves = Stage(start.summary["p"], start.summary["eps"])
        return State(method.problem.element.iterate(transfer.fields(fields)), solves=solves)

    def _solution(
        self, method: Method, attempt: Attempt, records: Records, earlier: dict[str, Any]
    ) -> Solution:
        iterate, figures = recover(method, attempt, self.inputs, self.settings)
        summary = {
            **records[-1],
            "p": attempt.stage.p,
            "method": method.choice.method,
            "linear_solver": method.choice.linear_solver,
            "why_this_method": method.choice.reason,
            **{name: total - earlier[name] for name, total in _total(records).items()},
            "earlier_iterations": earlier["iterations"],
            **figures,
            **description(self.inputs, self.settings),
            "stages": records,
            "petsc_options": {name: str(value) for name, value in method.choice.options.items()},
        }
        summary["converged"] = summary["status"] == "converged"
        return Solution(self.inputs, method.problem.element, iterate, summary)

    def _watch(self, attempt: Attempt, method: Method, count: int) -> bool:
        settings, ranks, stop = self.settings, self.inputs.geometry.ranks, False
        if settings.callback is not None:
            stage, gap = attempt.stage, attempt.best.error
            with together(ranks.comm):
                step = Step(stage.p, stage.eps, method.name, count, gap, attempt.tol)
                stop = settings.callback(step) is True
        due = time.perf_counter() - self._saved_at >= settings.checkpoint_interval
        stop, due = ranks.max([stop, due])
        if stop or due:
            self._save(method.state(), attempt.work)
        return bool(stop)

    def _save(self, state: State, work: Work) -> None:
        if self._checkpoints is not None:
            self._checkpoints.save(self._finished, state, work)
        self._saved_at = time.perf_counter()


def _total(records: Records) -> dict[str, Any]:
    return {name: sum(record[name] for record in records) for name in asdict(Work())}
