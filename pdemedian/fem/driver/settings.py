"""What to solve for and how, checked before any work starts."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdemedian.fem.energy import GradientEnergy
from pdemedian.fem.problem import Stage
from pdemedian.support.coordinates import positive_number, real_array
from pdemedian.support.errors import InputError
from pdemedian.support.text import choices, shown

METHODS = ("auto", "primal-dual", "splitting", "snes")
LINEAR_SOLVERS = ("auto", "cholesky", "multigrid")
DEFAULT_TOL = 1e-4

Values = float | Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Settings:
    tol: float = DEFAULT_TOL
    method: str = "auto"
    linear_solver: str = "auto"
    max_iterations: int | None = None
    length_scale: float | None = None
    petsc_options: Mapping[str, Any] | None = None
    gradient_energy: GradientEnergy | None = None

    def __post_init__(self) -> None:
        if not positive_number(self.tol, "tol") < 1:
            raise InputError(f"tol is a relative gap and must be below 1, not {self.tol:g}")
        for name, known in (("method", METHODS), ("linear_solver", LINEAR_SOLVERS)):
            value = getattr(self, name)
            if value not in known:
                raise InputError(f"unknown {name} {shown(value)}: {choices(str(value), known)}")
        limit = self.max_iterations
        if limit is not None and not (isinstance(limit, numbers.Integral) and limit >= 1):
            raise InputError(f"max_iterations must be a whole number from 1 up, not {shown(limit)}")
        if self.length_scale is not None:
            positive_number(self.length_scale, "length_scale")
        if self.petsc_options is not None and not isinstance(self.petsc_options, Mapping):
            raise InputError("petsc_options must map option names to values")
        if self.gradient_energy is not None and self.method != "snes":
            raise InputError('gradient_energy needs method="snes"')

    def check(self, stages: Sequence[Stage]) -> None:
        """Refuse stages that the method cannot solve."""
        for stage in stages:
            if self.method == "snes" and (math.isinf(stage.p) or stage.eps == 0):
                raise InputError(
                    f"method snes needs a finite p and eps > 0, not {stage}: use primal-dual there"
                )


def make_schedule(p: Values, eps: Values | None) -> list[Stage]:
    """Pair p with ε, stage by stage. A single number serves for all stages."""
    exponents = checked_exponents(p)
    penalties = [0.1 / value for value in exponents] if eps is None else checked_penalties(eps)
    if len(exponents) != len(penalties) and 1 not in (len(exponents), len(penalties)):
        raise InputError(
            f"the schedule has {len(exponents)} values of p and {len(penalties)} of eps: "
            "give as many of each, or a single number for one of them"
        )
    return [Stage(float(p), float(eps)) for p, eps in np.broadcast(exponents, penalties)]


def checked_exponents(p: Values) -> list[float]:
    values = _as_list(p, "p")
    for value in values:
        if not value >= 2:
            raise InputError(f"p must be at least 2, or inf, not {value:g}")
    return values


def checked_penalties(eps: Values) -> list[float]:
    values = _as_list(eps, "eps")
    for value in values:
        if not 0 <= value < math.inf:
            raise InputError(f"eps must be finite and not negative, not {value:g}")
    return values


def _as_list(values: Values, name: str) -> list[float]:
    # Summaries spell infinity "inf", and their p may be passed back in.
    array = np.atleast_1d(real_array(np.array(values, dtype=object), name))
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a number or a list of numbers, not {shown(values)}")
    return array.tolist()
