"""What a run on the lattice is asked for, and what it has found."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pdemedian.grid.box import Grid
from pdemedian.support.coordinates import positive_number
from pdemedian.support.errors import InputError

Watch = Callable[[int, float, Grid | None], object]  # steps, gap and lattice; True stops the run

STOPPED = "it was stopped"


@dataclass(frozen=True)
class Goal:
    accuracy: float
    most_cells: int
    least_zoom: float = 0.0
    watch: Watch = lambda *_: None


@dataclass(eq=False)
class Bracket:
    """Of one median's dispersion or one distance. `hindrance` says why it is not narrower."""

    lower: float = 0.0
    upper: float = math.inf
    steps: int = 0
    shape: tuple[int, ...] = ()
    hindrance: str = ""
    history: list[tuple[int, float, float, int]] = field(default_factory=list)  # cells come last

    @property
    def gap(self) -> float:
        return 1 - self.lower / self.upper if self.upper else 0.0

    @property
    def middle(self) -> float:
        """Both sides err by about as much, so this is nearer the truth than either."""
        return (self.lower + self.upper) / 2

    def figures(self, accuracy: float, price: float) -> dict[str, Any]:
        """For a summary, where moving a unit length costs `price`."""
        if self.lower > self.upper:
            raise RuntimeError(f"a fault in pdemedian: {self.lower} is above {self.upper}")
        ends = {"lower_bound": price * self.lower, "upper_bound": price * self.upper}
        converged = self.gap <= accuracy and not self.hindrance
        return {
            "converged": converged,
            "status": "converged" if converged else self.hindrance or "rounding limits the gap",
            **ends,
            **{f"continuous_{name}": end for name, end in ends.items()},
            "continuous_gap": self.gap,
            "shape": self.shape,
        }


def checked_accuracy(accuracy: Any) -> float:
    if (value := positive_number(accuracy, "accuracy")) >= 1:
        raise InputError(f"accuracy is relative and must be below 1, not {value:g}")
    return value
