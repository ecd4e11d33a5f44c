"""A stage in progress: its best certificate, the work spent, and how it ended."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from pdemedian.fem.bounds.certificate import Certificate
from pdemedian.fem.methods.method import Method, State
from pdemedian.fem.problem import Stage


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


class Attempt:
    def __init__(
        self,
        method: Method,
        stage: Stage,
        start: State,
        tol: float,
        work: Work,
        watcher: Watcher | None,
    ) -> None:
        self._clock = time.perf_counter()
        self._method, self._tol, self._watcher = method, tol, watcher
        self._krylov_before = method.krylov_steps - work.krylov_steps
        self.stage, self.work = stage, replace(work)
        self.best = method.certify(stage, start.iterate)
        self.interrupted = False

    @property
    def converged(self) -> bool:
        return self.best.error <= self._tol

    def consider(self, certificate: Certificate | None) -> None:
        if certificate is not None and certificate.error < self.best.error:
            self.best = certificate

    def record_step(self, method: Method, certificate: Certificate | None) -> bool:
        """Count a step of the chosen method or of its start, and tell whether to break off."""
        work, is_start = self.work, method is not self._method
        work.starting_steps += is_start
        work.iterations += not is_start
        self.consider(certificate)
        self._update_work()
        if self._watcher is not None:
            count = work.starting_steps if is_start else work.iterations
            step = Step(
                self.stage.p, self.stage.eps, method.name, count, self.best.error, self._tol
            )
            self.interrupted = self._watcher(step, work, method.state)
        return self.interrupted

    def outcome(self, failure: str) -> Outcome:
        self._update_work()
        status = "converged" if self.converged else "interrupted" if self.interrupted else failure
        return Outcome(self.stage, self.best, self.work, status, self.interrupted)

    def _update_work(self) -> None:
        before, self._clock = self._clock, time.perf_counter()
        self.work.seconds += self._clock - before
        self.work.krylov_steps = self._method.krylov_steps - self._krylov_before
