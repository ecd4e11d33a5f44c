"""A study's rows, and the orders and limits that they show."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pdemedian.studies.plan import VARIABLES, Plan, Point
from pdemedian.studies.rates import extrapolate, fit_order, order_range

Row = dict[str, Any]

_FIRST_ERRORS = (
    *("dispersion_error", "energy_error", "median_w1_error", "median_l1_error", "flow_error"),
)
ERRORS = (*_FIRST_ERRORS, "flow_relative_error", "continuous_width")
EFFORTS = ("nodes", "seconds")  # which have orders in the accuracy

_FROM_SUMMARY = (
    *("converged", "lower_bound", "upper_bound", "dispersion", "energy", "fenchel_gap"),
    *("largest_gradient", "largest_violation"),
)
_WORK = ("iterations", "starting_steps", "krylov_steps", "seconds")
_MARGIN = 10  # a gap of tol leaves a tenth of such an error in doubt


def make_row(
    point: Point,
    summary: Mapping[str, Any],
    errors: Mapping[str, Any],
    reference: Mapping[str, Any] | None,
) -> Row:
    """`reference` is the summary of the run that the errors are against, if it is a run."""
    lower = float(summary.get("continuous_lower_bound", 0))
    upper = float(summary.get("continuous_upper_bound", math.inf))
    certified = summary.get("certified", False)
    measured = {name: errors.get(name) for name in ERRORS}
    measured["continuous_width"] = upper - lower if certified else None
    # What an accuracy leaves is the error to be measured, the solver's share included.
    refines = bool(point.accuracy or summary.get("median_accuracy"))
    tol = 0.0 if refines else summary["tol"]
    unresolved = _unresolved(measured, summary, max(tol, reference["tol"] if reference else 0.0))
    bars: Row = dict.fromkeys(_FIRST_ERRORS)
    if refines and not point.stage.is_limit:  # a rate in p or ε must not be the mesh's
        own = [error_bars(run) for run in (summary, reference) if run]
        bars = {name: sum(run[name] for run in own) for name in _FIRST_ERRORS}
        known = [name for name in ERRORS[:-1] if measured[name] is not None]
        unresolved = [name for name in known if measured[name] <= bars.get(name, math.inf)]
        unresolved.append("continuous_width")  # it is no error there
    # The levels cover a run that was resumed too.
    runs = summary["levels"] if refines else [summary]
    if not summary["converged"]:
        mark = "not converged"
    elif reference is summary:
        mark = "reference"
    elif reference is not None and not reference["converged"]:
        mark = "reference not converged"
    else:
        mark = (
            "below tolerance"
            if "dispersion_error" in unresolved and not bars["energy_error"]
            else ""
        )
    return {
        "size": point.size,
        "nodes": summary["nodes"],
        "p": point.p,
        "eps": point.eps,
        **{key: math.inf if summary[key] == "inf" else summary[key] for key in _FROM_SUMMARY},
        **{name: measured.pop(name) for name in _FIRST_ERRORS},
        "method": summary["method"],
        **{key: sum(run[key] for run in runs) for key in _WORK},
        "mark": mark,
        "below_tolerance": unresolved,
        "element": summary.get("element", "lagrange"),
        "refine": summary.get("refine", 0),
        "accuracy": point.accuracy,
        **measured,
        "continuous_lower_bound": lower,
        "continuous_upper_bound": upper,
        "continuous_gap": float(summary["continuous_gap"]) if certified else None,
        "guaranteed": summary.get("guaranteed", False),
        "degree": summary.get("degree", 1),
        **{f"{name}_bar": bar for name, bar in bars.items()},
    }


def error_bars(summary: Mapping[str, Any]) -> dict[str, float]:
    """How far a run's figures may be from those of the continuous problem at its p and ε."""
    ends = [float(summary[f"continuous_energy_{end}_bound"]) for end in ("lower", "upper")]
    p, eps, measure = float(summary["p"]), summary["eps"], summary.get("scaled_measure", 1.0)
    q, unit = 1 / (1 - 1 / p), summary["length_scale"]
    # Hölder's inequality takes the bounds in L² and in L^q to L¹.
    flows = float(summary["flow_error_bound"]) * (q * ends[1]) ** (1 / q)
    flows *= unit * (len(summary["weights"]) * measure) ** (1 / p)
    width = float(summary["continuous_upper_bound"]) - float(summary["continuous_lower_bound"])
    plain = flows if summary["cost_scale"] is None else math.inf
    return {
        "dispersion_error": width
        if (p, eps) == (math.inf, 0)
        else flows * (summary["cost_scale"] or 1),
        "energy_error": max(abs(float(summary["energy"]) - end) for end in ends),
        "median_l1_error": math.sqrt(2 * (ends[1] - ends[0]) * measure / eps) if eps else math.inf,
        "median_w1_error": plain,  # the difference of two flows carries one median to the other
        "flow_error": plain,
    }


def _unresolved(measured: Row, summary: Mapping[str, Any], tol: float) -> list[str]:
    value, energy = float(summary["dispersion"]), abs(float(summary["energy"]))
    length = value / (summary.get("cost_scale") or 1.0)
    # The energy is flat at its minimum, so a gap of tol fixes the fields only to about √tol.
    of_values = _MARGIN * tol * np.array([value, energy])
    of_fields = math.sqrt(tol) * np.array([length, 1, length, 1])
    of_width = 0.0 if summary.get("accuracy") else of_values[0]
    floors = zip(ERRORS, [*of_values, *of_fields, of_width], strict=True)
    return [
        name for name, floor in floors if measured[name] is not None and measured[name] <= floor
    ]


def is_usable(row: Row, name: str) -> bool:
    """Whether an error or an effort may enter a fit."""
    needs_reference = name.endswith("_error")
    is_sound = row["mark"] in ("", "below tolerance") if needs_reference else row["converged"]
    return is_sound and row[name] is not None and name not in row["below_tolerance"]


def step_of(row: Row, variable: str) -> float:
    """What falls to zero as `variable` is refined."""
    return 1 / row["p"] if variable == "p" else row[variable]


def analyse(plan: Plan, rows: list[Row], tol: float, reference: str) -> list[dict[str, Any]]:
    """For each series of the plan: its rows, each error's order, and the extrapolated values."""
    analysed = []
    for variable, points in plan.leading_series() if reference == "next" else plan.series():
        indices = [plan.points.index(point) for point in points]
        series = [rows[index] for index in indices if step_of(rows[index], variable) > 0]
        orders, limits = {}, {}
        for error in (*ERRORS, *(EFFORTS if variable == "accuracy" else ())):
            usable = [row for row in series if is_usable(row, error)]
            steps = np.array([step_of(row, variable) for row in usable])
            if order := fit_order(steps, values := np.array([row[error] for row in usable])):
                orders[error] = asdict(order)
                if all(bars := [row.get(f"{error}_bar") for row in usable]):
                    orders[error]["range"] = order_range(steps, values, np.array(bars))
        # Adapted meshes follow no smooth law, and their brackets say more.
        sound = [
            row
            for row in series
            if row["converged"] and not (row["accuracy"] or row["energy_error_bar"])
        ]
        steps = np.array([step_of(row, variable) for row in sound])
        for quantity in ("dispersion", "energy"):
            values = np.array([row[quantity] for row in sound])
            if limit := extrapolate(steps, values, _MARGIN * tol * np.abs(values).max(initial=0)):
                limits[quantity] = asdict(limit)
        fixed = {
            name: getattr(points[0], name)
            for name in VARIABLES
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
