"""What to solve for and how, checked before any work starts."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdemedian.fem.elements.element import Element
from pdemedian.fem.elements.lagrange import Lagrange
from pdemedian.fem.elements.mixed import Mixed
from pdemedian.fem.elements.mixed_second import MixedSecond
from pdemedian.fem.energy import LIMIT, GradientEnergy, Stage
from pdemedian.fem.linalg.linear_solvers import SCALAR_OPTIONS
from pdemedian.fem.methods.method import Method
from pdemedian.fem.methods.primal_dual.method import PrimalDual
from pdemedian.fem.methods.snes.method import Snes
from pdemedian.fem.methods.splitting.method import Splitting
from pdemedian.results.step import Step as Step
from pdemedian.support.coordinates import positive_number, real_array
from pdemedian.support.errors import InputError
from pdemedian.support.text import FilePath, choices, shown

# Where time does not matter `auto` takes the first, which is the most accurate and reproducible.
METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (PrimalDual, Splitting, Snes)}
ELEMENTS: dict[str, type[Element]] = {kind.name: kind for kind in (Lagrange, Mixed)}
OF_DEGREE_2: dict[str, type[Element]] = {kind.name: kind for kind in (MixedSecond,)}
DEFAULT_ELEMENT = Lagrange.name
CHOICES: dict[str, Collection[str]] = {
    "element": ELEMENTS.keys(),
    "method": ("auto", *METHODS),
    "linear_solver": ("auto", *SCALAR_OPTIONS),
}
DEFAULT_TOL = 1e-4
DEFAULT_CHECKPOINT_INTERVAL = 600.0

Values = float | Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `solve`, which documents them."""

    p: Values = math.inf
    eps: Values | None = None
    tol: float = DEFAULT_TOL
    element: str | None = None
    degree: int | None = None
    certify: bool = False
    accuracy: float | None = None
    median_accuracy: float | None = None
    max_nodes: int | None = None
    method: str = "auto"
    linear_solver: str = "auto"
    max_iterations: int | None = None
    length_scale: float | None = None
    petsc_options: Mapping[str, Any] | None = None
    gradient_energy: GradientEnergy | None = None
    callback: Callable[[Step], bool | None] | None = None
    checkpoint: FilePath | None = None
    checkpoint_interval: float = DEFAULT_CHECKPOINT_INTERVAL
    resume: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        if not positive_number(self.tol, "tol") < 1:
            raise InputError(f"tol is a relative gap and must be below 1, not {self.tol:g}")
        if not isinstance(self.certify, bool | np.bool_):
            raise InputError(f"certify must be true or false, not {shown(self.certify)}")
        object.__setattr__(self, "certify", bool(self.certify) or self.refines)
        if self.degree is None:
            object.__setattr__(self, "degree", 1 if self.median_accuracy is None else 2)
        if isinstance(self.degree, bool) or self.degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {shown(self.degree)}")
        if self.element is None:
            object.__setattr__(
                self,
                "element",
                _certifiable()[0] if self.certify or self.degree == 2 else DEFAULT_ELEMENT,
            )
        for name, known in CHOICES.items():
            value = getattr(self, name)
            if value not in tuple(known):
                raise InputError(f"unknown {name} {shown(value)}: {choices(str(value), known)}")
        for name in ("max_iterations", "max_nodes"):
            limit = getattr(self, name)
            if limit is not None and not (isinstance(limit, numbers.Integral) and int(limit) >= 1):
                raise InputError(f"{name} must be a whole number from 1 up, not {shown(limit)}")
        self._check_bracket()
        if self.length_scale is not None:
            positive_number(self.length_scale, "length_scale")
        if self.petsc_options is not None and not isinstance(self.petsc_options, Mapping):
            raise InputError("petsc_options must map option names to values")
        if not (interval := self.checkpoint_interval) >= 0:
            raise InputError(f"the checkpoint interval must not be negative, not {interval:g}")
        able = [name for name, method in METHODS.items() if method.takes_energy]
        if self.gradient_energy is not None and self.method not in able:
            raise InputError(f'gradient_energy needs method="{able[0]}"')
        for stage in self.schedule:
            if missing := self._lacks(stage):
                raise InputError(f"method {self.method} needs {missing}: use auto instead")

    def _check_bracket(self) -> None:
        if self.certify and self.element not in (able := _certifiable()):
            raise InputError(f'certify and accuracy need element "{able[0]}", not "{self.element}"')
        if self.degree == 2 and self.element not in OF_DEGREE_2:
            raise InputError(f'degree 2 needs element "{min(OF_DEGREE_2)}", not "{self.element}"')
        if self.max_nodes is not None and not self.refines:
            raise InputError("max_nodes limits the refinement for an accuracy: give one")
        for name in ("accuracy", "median_accuracy"):
            if (value := getattr(self, name)) is not None and not positive_number(value, name) < 1:
                raise InputError(f"{name} is relative and must be below 1, not {value:g}")
        if self.median_accuracy is not None and self.schedule[-1].eps == 0:
            raise InputError(
                "median_accuracy needs eps > 0, since only then is the median unique and bounded "
                "by the energy: give p and eps, such as 16 and 1e-3"
            )

    @property
    def element_type(self) -> type[Element]:
        return (OF_DEGREE_2 if self.degree == 2 else ELEMENTS)[str(self.element)]

    @property
    def first_accuracy(self) -> float | None:
        """What the first mesh is chosen for. The median's error is about the root of the gap."""
        return self.accuracy or (self.median_accuracy and self.median_accuracy**2)

    @property
    def refines(self) -> bool:
        return self.accuracy is not None or self.median_accuracy is not None

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **changes: Any) -> "Settings":
        """From those of a function's `arguments` that are settings."""
        names = {field.name for field in fields(cls)} & set(arguments)
        return cls(**{name: arguments[name] for name in names} | changes)

    @cached_property
    def schedule(self) -> list[Stage]:
        return make_schedule(self.p, self.eps)

    def at_limit(self) -> "Settings":
        """For p = ∞ and ε = 0, with another method if this one cannot get there."""
        other: dict[str, Any] = {"method": "auto", "petsc_options": None, "gradient_energy": None}
        other = other if self._lacks(LIMIT) else {}
        return replace(
            self,
            p=LIMIT.p,
            eps=LIMIT.eps,
            median_accuracy=None,
            max_nodes=self.max_nodes if self.accuracy else None,
            **other,
        )

    def _lacks(self, stage: Stage) -> str | None:
        return (
            METHODS[self.method].lacks(self.element_type, stage) if self.method in METHODS else None
        )


def able_at_limit(method: str) -> str:
    """`method`, or "auto" if it cannot solve p = ∞ and ε = 0."""
    return (
        "auto"
        if method in METHODS and METHODS[method].lacks(ELEMENTS[DEFAULT_ELEMENT], LIMIT)
        else method
    )


def _certifiable() -> list[str]:
    return [name for name, kind in ELEMENTS.items() if kind.certifier]


def over_file(from_file: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a problem file, with those that are `given` over them."""
    options = {**from_file, **given}
    if "p" in given and "eps" not in given and isinstance(options.get("eps"), list):
        del options["eps"]  # that schedule went with the file's p
    petsc = {**from_file.get("petsc_options", {}), **(given.get("petsc_options") or {})}
    return {**options, "petsc_options": petsc}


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
