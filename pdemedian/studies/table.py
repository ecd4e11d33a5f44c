"""A study's rows, and the orders and limits that they show."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pdemedian.studies.errors import ERRORS
from pdemedian.studies.plan import Plan, Point
from pdemedian.studies.rates import extrapolate, fit_order

Row = dict[str, Any]

_FROM_SUMMARY = (
    *("converged", "lower_bound", "upper_bound", "dispersion", "energy", "fenchel_gap"),
    *("largest_gradient", "largest_violation"),
)
_WORK = ("method", "iterations", "starting_steps", "krylov_steps", "seconds")
_MARGIN = 10  # a gap of tol leaves a tenth of such an error in doubt


def make_row(
    point: Point,
    summary: Mapping[str, Any],
    errors: Mapping[str, Any],
    reference: Mapping[str, Any] | None,
) -> Row:
    """`reference` is the summary of the run that the errors are against, if it is a run."""
    tol = max(summary["tol"], reference["tol"] if reference else 0.0)
    length, energy = float(summary["dispersion"]), abs(float(summary["energy"]))
    # The energy is flat at its minimum, so a gap of tol fixes the fields only to about √tol.
    of_values = _MARGIN * tol * np.array([length, energy])
    of_fields = math.sqrt(tol) * np.array([length, 1, length])
    floors = dict(zip(ERRORS, [*of_values, *of_fields], strict=True))
    measured = {name: errors.get(name) for name in ERRORS}
    unresolved = [
        name for name, error in measured.items() if error is not None and error <= floors[name]
    ]
    if not summary["converged"]:
        mark = "not converged"
    elif reference is summary:
        mark = "reference"
    elif reference is not None and not reference["converged"]:
        mark = "reference not converged"
    else:
        mark = "below tolerance" if "dispersion_error" in unresolved else ""
    return {
        "size": point.size,
        "nodes": summary["nodes"],
        "p": point.p,
        "eps": point.eps,
        **{key: math.inf if summary[key] == "inf" else summary[key] for key in _FROM_SUMMARY},
        **measured,
        **{key: summary[key] for key in _WORK},
        "mark": mark,
        "below_tolerance": unresolved,
    }


def is_usable(row: Row, error: str) -> bool:
    """Whether an error may enter a fit."""
    is_sound = row["mark"] in ("", "below tolerance")
    return is_sound and row[error] is not None and error not in row["below_tolerance"]


def step_of(row: Row, variable: str) -> float:
    """What falls to zero as `variable` is refined."""
    return 1 / row["p"] if variable == "p" else row[variable]


def analyse(plan: Plan, rows: list[Row], tol: float) -> list[dict[str, Any]]:
    """For each series of the plan: its rows, each error's order, and the extrapolated values."""
    analysed = []
    for variable, points in plan.series():
        indices = [plan.points.index(point) for point in points]
        series = [rows[index] for index in indices if step_of(rows[index], variable) > 0]
        orders, limits = {}, {}
        for error in ERRORS:
            usable = [row for row in series if is_usable(row, error)]
            steps = np.array([step_of(row, variable) for row in usable])
            if order := fit_order(steps, np.array([row[error] for row in usable])):
                orders[error] = asdict(order)
        sound = [row for row in series if row["converged"]]
        steps = np.array([step_of(row, variable) for row in sound])
        for quantity in ("dispersion", "energy"):
            values = np.array([row[quantity] for row in sound])
            if limit := extrapolate(steps, values, _MARGIN * tol * np.abs(values).max(initial=0)):
                limits[quantity] = asdict(limit)
        fixed = {
            name: getattr(points[0], name)
            for name in ("size", "p", "eps")
            if len({getattr(point, name) for point in points}) == 1
            and getattr(points[0], name) is not None
        }
        analysed.append(
            {
                "variable": variable,
                "fixed": fixed,
                "rows": indices,
                "orders": orders,
                "extrapolated": limits,
            }
        )
    return analysed
