"""Solving one stage with the method that suits the problem."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pdemedian.fem.bounds.certificate import Certificate
from pdemedian.fem.driver.choice import Size, choose
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.linalg.laplace import Laplace
from pdemedian.fem.linalg.linear_solvers import (
    Breakdown,
    usable_linear_solver,
    user_options,
    warn_of_unused,
)
from pdemedian.fem.methods.attempt import Attempt, Outcome, Watcher, Work
from pdemedian.fem.methods.method import Method, State
from pdemedian.fem.methods.primal_dual.newton import PrimalDual
from pdemedian.fem.methods.primal_dual.start import start_newton
from pdemedian.fem.methods.snes import Snes
from pdemedian.fem.methods.splitting.method import Splitting
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.support.memory import available_bytes


class Solver:
    """The methods for one problem, set up once for any number of stages. Collective."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        space = problem.space
        self.problem, self._settings = problem, settings
        settings = replace(settings, linear_solver=usable_linear_solver(settings.linear_solver))
        size = Size(space.total_nodes, space.dimension, problem.count)
        self.choice = choose(settings, size, available_bytes(space.comm))
        self.options = user_options(settings.petsc_options)
        own_options = self.options if self.choice.method == "splitting" else {}
        self.laplace = Laplace(space, self.choice.laplace_solver, own_options)
        self._splitting = Splitting(problem, self.laplace)
        self._options_checked = False
        self._laplaces = [self.laplace]

    @cached_property
    def _method(self) -> Method:
        if self.choice.method == "splitting":
            return self._splitting
        if self.choice.linear_solver != self.choice.laplace_solver:
            # One cycle is best for the start, but each Newton step's certificate needs full solves.
            self._laplaces.append(Laplace(self.problem.space, "cholesky", {}))
        setting = (self.problem, self._laplaces[-1], self.choice.linear_solver, self.options)
        if self.choice.method == "snes":
            return Snes(*setting, self._settings.gradient_energy)
        return PrimalDual(*setting)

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
        method, tol = self._method, self._settings.tol
        attempt = Attempt(method, stage, start, tol, work or Work(), watcher)
        limit = self._settings.max_iterations or method.default_step_limit
        last_step = attempt.work.iterations + limit
        failure = f"the limit of {limit} steps was reached"
        if attempt.converged:
            return attempt.outcome(failure)

        def after_step(certificate: Certificate | None) -> bool:
            interrupted = attempt.record_step(method, certificate)
            return interrupted or attempt.converged or attempt.work.iterations >= last_step

        try:
            if start.method == method.name:
                method.restore(stage, start)
            elif isinstance(method, PrimalDual):
                start_newton(method, self._splitting, attempt, start, self.choice.newton_cost)
            elif isinstance(method, Snes):
                method.begin(stage, attempt.best, previous)
            else:
                self._splitting.begin(stage, attempt.best)
            if not attempt.interrupted:
                method.run(tol, after_step)
                self._check_options()
                if not attempt.converged:
                    attempt.consider(method.certify(stage, method.state().iterate.copy()))
        except Breakdown as breakdown:
            failure = str(breakdown)
        return attempt.outcome(failure)

    def _check_options(self) -> None:
        if not self._options_checked and self.problem.space.comm.rank == 0:
            warn_of_unused(self._method.unused_options() & set(self._settings.petsc_options or ()))
        self._options_checked = True

    def close(self) -> None:
        vars(self).get("_method", self._splitting).close()  # only if it was ever made
        self._splitting.close()
        for laplace in self._laplaces:
            laplace.close()
