"""One stage of one problem, by any method."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.energy import Stage
from pdemedian.fem.linalg.linear_solvers import Breakdown
from pdemedian.fem.methods.method import Aim, Attempt, Method, State, Work
from pdemedian.support.errors import InputWarning


def solve_stage(
    method: Method,
    stage: Stage,
    start: State,
    settings: Settings,
    watch: Callable[[Attempt, Method, int], bool],
    work: Work | None = None,
    aim: Aim | None = None,
) -> Attempt:
    """Go on from `start` until `settings.tol` is met, adding to `work`. Collective."""
    work, limit = replace(work or Work()), settings.max_iterations or method.step_limit
    first = method.first_certificate(stage, start.iterate, aim)
    element, last_step = method.problem.element, work.iterations + limit
    attempt = Attempt(element, stage, settings.tol, first, work, last_step, watch, aim)
    if attempt.converged:
        return attempt
    attempt.failure = f"the limit of {limit} steps was reached"
    try:
        method.begin(attempt, start)
        if not attempt.interrupted:
            method.run(attempt)
            unused = method.unused_options() & set(settings.petsc_options or ())
            if unused and element.ranks.comm.rank == 0:
                message = f"PETSc did not use these options: {', '.join(sorted(unused))}"
                warnings.warn(message, InputWarning, stacklevel=1)
            if not attempt.converged:
                attempt.consider(method.certify(stage, method.state().iterate.copy()))
    except Breakdown as breakdown:
        attempt.failure = str(breakdown)
    attempt.consider(None)
    return attempt


def even_out(method: Method, attempt: Attempt, *, within_tol: bool) -> None:
    """Spend a little of a converged `attempt`'s value on a smoother density. Collective."""
    if not (attempt.converged and attempt.stage.is_limit):
        return
    iterate = method.problem.element.evened(attempt.best.iterate)
    if iterate is not attempt.best.iterate:
        evened = method.certify(attempt.stage, iterate)
        if evened.error <= attempt.tol or not within_tol:
            attempt.best, attempt.settled = evened, True
