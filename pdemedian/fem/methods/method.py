"""What every method offers to the driver, and what it is told."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pdemedian.fem.bounds.certificate import Certificate, best_of_both, certify
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.energy import GradientEnergy, Stage
from pdemedian.fem.linalg.linear_solvers import SCALAR_OPTIONS, Options
from pdemedian.fem.linalg.system import System
from pdemedian.fem.methods.costs import Size
from pdemedian.fem.problem import Problem
from pdemedian.support.arrays import Floats, Ints

INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Choice:
    """The method that runs, and how it is set up."""

    method: str
    linear_solver: str
    laplace_solver: str  # for systems in one potential
    reason: str
    size: Size
    options: Options  # the user's, for PETSc
    gradient_energy: GradientEnergy | None = None


@dataclass(frozen=True, eq=False)
class State:
    """All that a method needs to go on exactly where it was, on any number of ranks."""

    iterate: Iterate
    method: str | None = None  # None: only the iterate, from which any method can start
    # By the layout of their rows, which is "unknowns", "sites" or "cones", and then by name.
    arrays: dict[str, dict[str, Floats]] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    solves: Stage | None = None  # the stage before, if the iterate is its solution
    is_rough: bool = False  # whether it comes from another element or mesh, however small its gap


@dataclass
class Work:
    iterations: int = 0  # of the chosen method
    starting_steps: int = 0  # of another one that starts it
    krylov_steps: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Aim:
    """At the limit, from a start that is nearly right: which bound matters."""

    side: str  # "upper", "lower" or "both"
    enough: float = math.nan  # a lower bound that ends the stage
    is_cold: bool = False  # whether the method must first make the start nearly right


@dataclass(eq=False)
class Attempt:
    """A stage in progress: its best certificate, the work spent, and how it ended."""

    element: Element
    stage: Stage
    tol: float
    best: Certificate
    work: Work
    last_step: int
    # Gets the method that has just stepped, and its count of steps. True interrupts the stage.
    watch: Callable[["Attempt", "Method", int], bool]
    aim: Aim | None = None
    settled: bool = False  # the method estimates that under tol is left to gain on that side
    failure: str = ""
    interrupted: bool = False
    clock: float = field(default_factory=time.perf_counter)

    @property
    def converged(self) -> bool:
        is_enough = self.aim is not None and self.best.lower_bound >= self.aim.enough
        return self.best.error <= self.tol or self.settled or is_enough

    @property
    def hindrance(self) -> str:
        """Why it stopped short, if it did."""
        return "" if self.converged else INTERRUPTED if self.interrupted else self.failure

    def consider(self, certificate: Certificate | None) -> None:
        if certificate is not None and self.aim is not None:
            newer = self.aim.side == "lower"
            self.best = best_of_both(self.element, self.best, certificate, newer_flows=newer)
        elif certificate is not None and certificate.error < self.best.error:
            self.best = certificate
        before, self.clock = self.clock, time.perf_counter()
        self.work.seconds += self.clock - before

    def record(
        self, method: "Method", certificate: Certificate | None, *, starting: bool = False
    ) -> bool:
        """Count a step, with its certificate if it made one, and tell whether to stop."""
        work = self.work
        work.starting_steps += starting
        work.iterations += not starting
        self.consider(certificate)
        self.interrupted = self.watch(
            self, method, work.starting_steps if starting else work.iterations
        )
        return self.interrupted or self.converged or work.iterations >= self.last_step


class Method(ABC):
    """An iteration for one `problem`, set up once for any number of stages.

    Creating it is collective, and so is every call on it. For each stage the driver calls `begin`
    and then `run`. It may ask for the `state` during any `Attempt.record`, and afterwards.
    """

    name: ClassVar[str]
    step_limit: ClassVar[int]  # the default, in each stage
    takes_energy: ClassVar[bool] = False  # whether it minimises a user's energy; never automatic
    couples_samples: ClassVar[bool] = True  # whether it solves systems in all potentials at once

    def __init__(self, problem: Problem, choice: Choice, overrides: Options | None = None) -> None:
        self.problem, self.choice = problem, choice
        self._scalar_options = SCALAR_OPTIONS[choice.laplace_solver], overrides or {}
        element = problem.element
        self._levels = element.prolongations() if choice.laplace_solver == "multigrid" else []
        # Gᵀ w G, held at zero in one row. Its right sides must sum to zero.
        self.laplace = self.scalar_system(
            {0: element.gradient.heaviest(element.from_sites(element.masses))}
        )
        self.laplace.assemble(None, 0 * element.masses)

    @staticmethod
    def lacks(element: type[Element], stage: Stage) -> str | None:
        """What the method needs in order to solve `stage` on `element`, if that is missing."""
        return None

    @staticmethod
    @abstractmethod
    def cost(size: Size, linear_solver: str, tol: float) -> tuple[float, float]:
        """The seconds that it expects to take, and the entries that its factors would have."""

    @abstractmethod
    def begin(self, attempt: Attempt, start: State) -> None:
        """Restore `start` if it is this method's own; otherwise begin from `attempt.best`."""

    @abstractmethod
    def run(self, attempt: Attempt) -> None:
        """Step until `attempt.record` says to stop. Raise `Breakdown` if there is no way on."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def unused_options(self) -> set[str]:
        """The user's PETSc options that PETSc has not read."""

    def scalar_system(self, pins: dict[int, Ints]) -> System:
        element = self.problem.element
        return element.system(
            element.gradient, np.ones(1), pins, self._scalar_options, self._levels
        )

    def certify(self, stage: Stage, iterate: Iterate) -> Certificate:
        return certify(self.problem, self.laplace, stage, iterate)

    def first_certificate(self, stage: Stage, start: Iterate, aim: Aim | None) -> Certificate:
        return self.certify(stage, start)

    def close(self) -> None:
        """Free the PETSc objects, which the garbage collector would do out of step."""
        self.laplace.close()
        for prolongation in self._levels:
            prolongation.destroy()
