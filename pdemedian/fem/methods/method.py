"""What every method offers to the loop that runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

from pdemedian.fem.bounds.certificate import Certificate, certify
from pdemedian.fem.linalg.laplace import Laplace
from pdemedian.fem.problem import Iterate, Problem, Stage
from pdemedian.support.arrays import Floats

# Called after each step, with a certificate if the step made one. True ends the run.
AfterStep = Callable[[Certificate | None], bool]


@dataclass(frozen=True, eq=False)
class State:
    """All that a method needs to go on exactly where it was, on any number of ranks."""

    iterate: Iterate
    method: str | None = None  # None: only the iterate, from which any method can start
    node_fields: dict[str, Floats] = field(default_factory=dict)
    cell_fields: dict[str, Floats] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)


class Method(ABC):
    """All methods are collective. `restore`, or a method's own `begin`, comes before `run`."""

    name: ClassVar[str]
    default_step_limit: ClassVar[int]

    def __init__(self, problem: Problem, laplace: Laplace) -> None:
        self.problem = problem
        self.laplace = laplace

    def certify(self, stage: Stage, iterate: Iterate) -> Certificate:
        return certify(self.problem, self.laplace, stage, iterate)

    @abstractmethod
    def restore(self, stage: Stage, state: State) -> None: ...

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def run(self, tol: float, after_step: AfterStep) -> None:
        """Step until `after_step` says to stop. Raise `Breakdown` if no progress is possible."""

    @property
    @abstractmethod
    def krylov_steps(self) -> int: ...

    @abstractmethod
    def unused_options(self) -> set[str]:
        """The user's PETSc options that PETSc has not read."""

    @abstractmethod
    def close(self) -> None:
        """Free the PETSc objects, which the garbage collector would do out of step."""
