"""Solving one stage: the start, the steps, and the decision to stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pdemedian.fem.certificate import Certificate
from pdemedian.fem.choice import Size, choose
from pdemedian.fem.laplace import Laplace
from pdemedian.fem.linear_solvers import Breakdown, user_options, warn_of_unused
from pdemedian.fem.memory import available_bytes
from pdemedian.fem.method import Method, State
from pdemedian.fem.primal_dual import PrimalDual
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.fem.settings import Settings
from pdemedian.fem.snes import Snes
from pdemedian.fem.splitting import Splitting

# Splitting steps are cheap, and bring Newton's method past the part that grows with the mesh.
_NEWTON_START_GAP = 5e-3
_MOST_STARTING_STEPS = 300


@dataclass
class Work:
    iterations: int = 0  # of the chosen method
    starting_steps: int = 0  # of splitting, before Newton's method
    krylov_steps: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Step:
    """What a callback is told after each step."""

    p: float
    eps: float
    method: str  # the one stepping now: "primal-dual" starts with a few steps of "splitting"
    iteration: int
    gap: float  # the best relative Fenchel gap so far in this stage
    tol: float


@dataclass(frozen=True, eq=False)
class Outcome:
    stage: Stage
    certificate: Certificate  # the best one
    work: Work
    status: str  # "converged", or why not
    interrupted: bool = False

    @property
    def converged(self) -> bool:
        return self.status == "converged"


# Gets each step, the work so far and a way to take the state. True interrupts the stage.
Watcher = Callable[[Step, Work, Callable[[], State]], bool]


@dataclass
class _Attempt:
    """One stage in progress."""

    stage: Stage
    best: Certificate
    work: Work
    watcher: Watcher | None
    status: str = ""
    interrupted: bool = False
    clock: float = field(default_factory=time.perf_counter)

    def consider(self, certificate: Certificate | None) -> None:
        if certificate is not None and certificate.error < self.best.error:
            self.best = certificate

    def count_time(self) -> None:
        before, self.clock = self.clock, time.perf_counter()
        self.work.seconds += self.clock - before


class Solver:
    """The methods for one problem, set up once for any number of stages. Collective."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        space = problem.space
        self.problem, self._settings = problem, settings
        size = Size(space.total_nodes, space.dimension, problem.count)
        self.choice = choose(settings, size, available_bytes(space.comm))
        self.options = user_options(settings.petsc_options)
        own_options = self.options if self.choice.method == "splitting" else {}
        self.laplace = Laplace(space, self.choice.linear_solver, own_options)
        self._splitting = Splitting(problem, self.laplace)
        self._options_checked = False

    @cached_property
    def _method(self) -> Method:
        setting = (self.problem, self.laplace, self.choice.linear_solver, self.options)
        if self.choice.method == "snes":
            return Snes(*setting, self._settings.gradient_energy)
        return PrimalDual(*setting) if self.choice.method == "primal-dual" else self._splitting

    def cold_start(self) -> State:
        """The mean of the samples, which is the median if they are all the same."""
        problem, space = self.problem, self.problem.space
        flows = np.zeros((len(space.cells), problem.count, space.ambient_dimension))
        density = problem.loads @ problem.weights / space.masses
        return State(Iterate(np.zeros_like(problem.loads), density, flows))

    def solve(
        self,
        stage: Stage,
        start: State,
        *,
        previous: Stage | None = None,
        work: Work | None = None,
        watcher: Watcher | None = None,
    ) -> Outcome:
        """Go on from `start`, which solves `previous` if that is given, adding to `work`."""
        clock, tol, method = time.perf_counter(), self._settings.tol, self._method
        best = method.certify(stage, start.iterate)
        attempt = _Attempt(stage, best, replace(work or Work()), watcher, clock=clock)
        resuming = start.method == method.name

        if isinstance(method, PrimalDual) and not resuming and previous is None:
            if best.error > max(tol, _NEWTON_START_GAP):
                self._run(self._splitting, attempt, start, None, _NEWTON_START_GAP)
                self._splitting.close()
        # Once begun, the method that was asked for takes a step, even from a start within tol.
        if best.error > tol and not attempt.interrupted:
            self._run(method, attempt, start, previous, tol)
            self._check_options()

        attempt.count_time()
        status = "converged" if attempt.best.error <= tol else attempt.status
        return Outcome(stage, attempt.best, attempt.work, status, attempt.interrupted)

    def _run(
        self, method: Method, attempt: _Attempt, start: State, previous: Stage | None, tol: float
    ) -> None:
        stage, work = attempt.stage, attempt.work
        if start.method == method.name:
            method.restore(stage, start)
        else:
            method.begin(stage, attempt.best, previous)
        is_start = method is not self._method
        limit = self._settings.max_iterations or method.default_step_limit
        limit = _MOST_STARTING_STEPS if is_start else limit
        steps, krylov_before = 0, method.krylov_steps - work.krylov_steps

        def after_step(certificate: Certificate | None) -> bool:
            nonlocal steps
            steps += 1
            work.starting_steps += is_start
            work.iterations += not is_start
            work.krylov_steps = method.krylov_steps - krylov_before
            attempt.consider(certificate)
            attempt.count_time()
            if attempt.watcher is not None:
                count = work.starting_steps if is_start else work.iterations
                step = Step(stage.p, stage.eps, method.name, count, attempt.best.error, tol)
                attempt.interrupted = attempt.watcher(step, work, method.state)
            return attempt.interrupted or attempt.best.error <= tol or steps >= limit

        try:
            method.run(tol, after_step)
            attempt.status = (
                "interrupted" if attempt.interrupted else f"no more than {limit} steps were allowed"
            )
            if attempt.best.error > tol:
                attempt.consider(method.certify(stage, method.state().iterate.copy()))
        except Breakdown as breakdown:
            attempt.status = str(breakdown)

    def _check_options(self) -> None:
        if not self._options_checked and self.problem.space.comm.rank == 0:
            warn_of_unused(self._method.unused_options() & set(self._settings.petsc_options or ()))
        self._options_checked = True

    def close(self) -> None:
        for method in {self._splitting: None, vars(self).get("_method", self._splitting): None}:
            method.close()
        self.laplace.close()
