"""Densities given as arithmetic in x, y and z."""

from typing import Any

import numpy as np

from pdemedian.samples.formulas.parser import COORDINATES, Operation, parse
from pdemedian.samples.formulas.ranges import Range, applied
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown

_INSET = 64  # units in the last place, so that a jump along a facet is in neither cell


class Formula:
    """A density such as `"exp(-50*((x-0.3)**2 + y**2))"`, parsed and never run as Python.

    Call it with points of shape (3, n) for n values. Values that are negative or not finite are
    returned as they are. `dimension` is the highest coordinate used: 1 to 3, or 0 for none.
    Nothing here is collective.

    Args:
        text: arithmetic in x, y and z, which are in the domain's unit.
        name: for messages and results.

    Raises:
        InputError: if the text is no such arithmetic.

    Example:
        >>> pm.Formula("x + 2*y")(np.array([[1.0], [2.0], [0.0]])).tolist()
        [5.0]
    """

    def __init__(self, text: str, name: str = "formula") -> None:
        if not isinstance(text, str):
            raise InputError(f"{name}: a formula is text, not {shown(text)}")
        self.text, self.name = text, name
        self._steps = parse(text, name)
        used = (COORDINATES.index(step) + 1 for step in self._steps if isinstance(step, str))
        self.dimension = max(used, default=0)

    def __call__(self, x: Floats) -> Floats:
        x = np.asarray(x, dtype=float)
        if len(x) < self.dimension:
            axis = COORDINATES[self.dimension - 1]
            raise InputError(f"{self.name}: uses {axis}, but the domain is {len(x)}D")
        stack: list[Floats] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, Operation):
                    value = step.function(*stack[-step.operands :])
                    del stack[-step.operands :]
                else:
                    value = x[COORDINATES.index(step)] if isinstance(step, str) else step
                stack.append(np.asarray(value, dtype=float))
        return np.broadcast_to(stack[0], x.shape[1:]).copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.name)

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, name={self.name!r})"


def formula_range(formula: Formula, simplices: Floats) -> Floats:
    """(2, k): bounds on its values inside each of the `simplices` (k, corners, D)."""
    corners = np.ascontiguousarray(simplices.T)
    inwards = corners.mean(axis=1, keepdims=True) - corners
    inset = _INSET * np.spacing(np.abs(corners).max(initial=0.0))
    corners = corners + inwards * (inset / np.abs(inwards).max(axis=(0, 1)).clip(min=inset))
    stack: list[Range] = []
    with np.errstate(all="ignore"):
        for step in formula._steps:
            if isinstance(step, Operation):
                operands = stack[-step.operands :]
                stack[-step.operands :] = [applied(step.name, step.function, operands)]
            else:
                value = corners[COORDINATES.index(step)] if isinstance(step, str) else step
                stack.append(Range.exactly(value))
    ends = np.array([np.broadcast_to(end[0], len(simplices)) for end in stack[0].level()])
    return np.where(np.isnan(ends), [[-np.inf], [np.inf]], ends)
