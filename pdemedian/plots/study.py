"""A study's errors on log–log axes, and a strip of its medians."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from pdemedian.plots.mesh import draw_median
from pdemedian.plots.saving import save_figure
from pdemedian.results.saved import load

Row = dict[str, Any]  # an entry of `rows` or of `series` in study.json
IsUsable = Callable[[Row, str], bool]  # whether a row's error of this name entered the fit

_TITLES = {
    "dispersion_error": "dispersion",
    "continuous_width": "continuous bracket, width",
    "energy_error": "energy",
    "median_w1_error": "median, W1",
    "median_l1_error": "median, L¹",
    "flow_relative_error": "flows, relative L¹",
}
_EFFORTS = {"nodes": "nodes", "seconds": "seconds"}
_SYMBOLS = {"size": "h", "p": "p", "eps": "ε", "accuracy": "accuracy"}
_LONGEST_ROW = 5
_LONGEST_STRIP = 8


def draw_convergence(
    rows: list[Row], series: list[Row], reference: str, is_usable: IsUsable, path: Path
) -> None:
    """One or two rows of panels for each variable. Hollow points are kept out of the fits."""
    variables = list(dict.fromkeys(line["variable"] for line in series))
    if reference == "limit" and variables[1:] and "size" in variables:
        variables.remove("size")  # each mesh has its own reference, so no error falls with h
    titles = _TITLES | (_EFFORTS if "accuracy" in variables else {})
    if any(row.get("flow_error_bar") for row in rows):
        titles = {**titles, "flow_error": "flows, L¹"}
        del titles["flow_relative_error"], titles["continuous_width"]
    errors = [name for name in titles if any(row[name] for row in rows)]
    if not variables or not errors:
        return
    height = math.ceil(len(errors) / _LONGEST_ROW)
    width, height = math.ceil(len(errors) / height), height * len(variables)
    figure = Figure(figsize=(max(3.1 * width, 6), 0.4 + 3.2 * height), layout="constrained")
    panels = figure.subplots(height, width, squeeze=False).reshape(len(variables), -1)
    for spare in panels[:, len(errors) :].flat:
        spare.remove()
    for panel_row, variable in zip(panels, variables, strict=True):
        lines = [line for line in series if line["variable"] == variable]
        named = [k for k in _SYMBOLS if len({line["fixed"].get(k) for line in lines}) > 1]
        refined = variable == "size" and rows[0]["refine"]
        label = f"h before {refined} halving(s)" if refined else _SYMBOLS[variable]
        for axes, error in zip(panel_row, errors, strict=False):
            axes.set(title=titles[error], xlabel=label)
            for index, line in enumerate(lines):
                _draw_series(axes, rows, line, error, is_usable, f"C{index}", named)
            steps = sorted({row[variable] for row in rows if row[error]} - {0, math.inf})
            if axes.has_data() and (variable != "eps" and len(steps) <= _LONGEST_STRIP):
                digits = 5 if variable == "p" else 2
                axes.set_xticks(steps, [f"{x:.{digits}g}" for x in steps], fontsize="small")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(alpha=0.3)
            if axes.get_legend_handles_labels()[0]:
                falls = variable == "p" or error in _EFFORTS
                axes.legend(fontsize="x-small", loc="upper right" if falls else "upper left")
    figure.suptitle(f"errors against the {reference} solution (hollow: not in the fit)")
    save_figure(figure, path, dpi=100)


def draw_medians(rows: list[Row], folders: list[Path], path: Path) -> None:
    shown = np.unique(np.linspace(0, len(folders) - 1, _LONGEST_STRIP).round().astype(int))
    figure = Figure(figsize=(1.9 * len(shown), 2.4), layout="constrained")
    for axes, index in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        row = rows[index]
        draw_median(axes, load(folders[index]))
        stage = f"p = {row['p']:g}, ε = {row['eps']:.3g}"
        is_stage = not row["accuracy"] or row.get("energy_error_bar")
        aim = stage if is_stage else f"accuracy {row['accuracy']:g}"
        title = f"{aim}\n{row['nodes']:,} nodes"
        axes.set_title(title if row["converged"] else f"{title}\nNOT CONVERGED", fontsize="small")
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    save_figure(figure, path, dpi=100)


def _draw_series(
    axes: Axes,
    rows: list[Row],
    series: Row,
    error: str,
    is_usable: IsUsable,
    ink: str,
    named: list[str],
) -> None:
    variable = series["variable"]
    rows = [rows[index] for index in series["rows"]]
    rows = [row for row in rows if row[error] and 0 < row[variable] < np.inf]
    if not rows:
        return
    x, y = (np.array([row[key] for row in rows]) for key in (variable, error))
    usable = np.array([is_usable(row, error) for row in rows])
    axes.loglog(x[usable], y[usable], "o", color=ink, markersize=4)
    axes.loglog(x[~usable], y[~usable], "o", color=ink, markersize=4, markerfacecolor="none")
    bars = np.array([row.get(f"{error}_bar") or np.inf for row in rows], float)
    if (known := np.isfinite(bars)).any():
        below = np.minimum(bars, y)  # a bar that reaches zero leaves the panel
        axes.errorbar(x[known], y[known], [below[known], bars[known]], fmt="none", color=ink)
    if fit := series["orders"].get(error):
        slope = -fit["order"] if variable == "p" else fit["order"]
        shape = x[usable] ** slope
        fixed = [f"{_SYMBOLS[name]} = {series['fixed'][name]:.3g}" for name in named]
        order = f"order {fit['order']:.2f}" + ("" if fit["steady"] else ", not steady")
        if "range" in fit:
            order += "\nthe bars allow {:.2f} to {:.2f}".format(*fit["range"])
        line = shape * np.exp(np.log(y[usable] / shape).mean())
        style = "-" if fit["steady"] else ":"
        axes.loglog(x[usable], line, style, color=ink, label=", ".join([*fixed, order]))
