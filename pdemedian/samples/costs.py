"""Costs of moving as users give them: along v at x it is |A(x) v|."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdemedian.domains.simplices import position
from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.kinds import Image
from pdemedian.support.arrays import Floats
from pdemedian.support.errors import InputError
from pdemedian.support.text import shown


@dataclass(frozen=True, eq=False)
class Matrix:
    """Functions from points (3, n) to n values, by rows. A scalar cost is a single one."""

    entries: list[list[Callable[[Floats], Floats]]]

    @staticmethod
    def checked(values: Floats, points: Floats) -> Floats:
        """`values` (…, k, k) at `points` (…, d), if they are symmetric and positive definite."""
        size, bad, fault = values.shape[-1], ~np.isfinite(values).all(axis=(-2, -1)), "finite"
        if not bad.any():
            skew = np.abs(values - values.swapaxes(-1, -2)).max(axis=(-2, -1))
            bad, fault = skew > 1e-12 * np.abs(values).max(axis=(-2, -1)), "symmetric"
        if not bad.any():
            scaled = values / np.abs(values).max(axis=(-2, -1), keepdims=True).clip(min=1e-300)
            minors = [np.linalg.det(scaled[..., :k, :k]) for k in range(2, size + 1)]
            bad = np.min([scaled[..., 0, 0], *minors], axis=0) <= 0
            fault = "positive" if size == 1 else "positive definite"
        if bad.any():
            value = values[bad][0].squeeze().tolist()
            raise InputError(f"the cost is not {fault} at {position(points[bad][0])}: {value}")
        return values


def checked_cost(cost: Any, axes: int, ambient: int) -> Matrix | Image:
    """A number, a function, an image or a matrix, for a domain with `axes` of `ambient` in use."""
    if isinstance(cost, Matrix | Image):
        return cost
    if isinstance(cost, np.ndarray) and cost.ndim in (2, 3) and cost.shape != (axes, axes):
        return Image(cost, name="the cost")
    rows = np.array(cost if isinstance(cost, list | tuple | np.ndarray) else None, dtype=object)
    if rows.ndim == 0:
        return Matrix([[_entry(cost, ambient)]])
    if rows.shape not in ((axes, axes), (ambient, ambient)):
        raise InputError(f"a matrix cost must be {axes} × {axes} on this domain, not {shown(cost)}")
    whole = np.eye(ambient).astype(object)
    whole[: len(rows), : len(rows)] = rows
    if len(rows) < ambient:  # nothing moves that way, so any positive number will do
        whole[range(len(rows), ambient), range(len(rows), ambient)] = rows[0, 0]
    return Matrix([[_entry(entry, ambient) for entry in row] for row in whole])


def _entry(entry: Any, axes: int) -> Callable[[Floats], Floats]:
    entry = Formula(entry, "the cost") if isinstance(entry, str) else entry
    if isinstance(entry, Formula):
        entry(np.empty((axes, 0)))  # refuses a coordinate that the domain lacks
    if callable(entry):
        return entry
    if isinstance(entry, bool) or not isinstance(entry, numbers.Real | np.ndarray):
        raise InputError(
            "a cost is a number, a Formula, a callable, an Image, a DOLFINx Function or a matrix "
            f"of numbers and formulas, not {shown(entry)}"
        )
    value = float(entry)
    return Formula(repr(value), "the cost") if np.isfinite(value) else lambda _: np.array(value)
