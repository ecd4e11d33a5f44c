"""The figures of a mesh result's summary: its bracket, its levels and its samples' distances."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from pdemedian.plots.grid import MEDIAN_COLOR
from pdemedian.plots.saving import labels
from pdemedian.results.brackets import bracket, distance_brackets, percent

MOST_RANKED = 12


def headline(summary: Mapping[str, Any]) -> str:
    """With the continuous bracket, if the run has its upper end."""
    ends = summary.get("continuous_lower_bound", 0), summary.get("continuous_upper_bound", "inf")
    claim = f"the true least dispersion, of the continuous problem, is in {bracket(*ends, 6)}"
    if not math.isfinite(float(ends[1])):
        ends = summary["lower_bound"], summary["upper_bound"]
        claim = f"the least dispersion on this mesh is in {bracket(*ends, 6)}"
    elif not summary["guaranteed"]:
        claim += " (in part an estimate)"
    if math.isfinite(bound := float(summary.get("median_error_bound", "inf"))):
        claim = f"the median is within {percent(bound)} of the true one, in L²"
        claim += " (in part an estimate)" * (not summary["guaranteed"])
    title = f"p = {float(summary['p']):g}, ε = {summary['eps']:g}, {summary['nodes']:,} nodes"
    return f"{title}: {claim}" if summary["converged"] else f"NOT CONVERGED. {title}:\n{claim}"


def draw_ranking(axes: Axes, summary: Mapping[str, Any], colors: Sequence[str]) -> None:
    """Each bar is solid up to the lower bound, and pale up to the upper one."""
    distances = np.array(summary["distances"], float)
    lower, upper = np.array(distance_brackets(summary), float).T
    upper = np.where(np.isfinite(upper), upper, distances)  # a sample of no weight has no bracket
    furthest = np.argsort(-distances, kind="stable")[:MOST_RANKED]
    places, inks = np.arange(len(furthest)), [colors[i] for i in furthest]
    axes.barh(places, upper[furthest], color=inks, alpha=0.35)
    axes.barh(places, lower[furthest], color=inks)
    axes.set_yticks(places, labels([summary["names"][i] for i in furthest], 18), fontsize="small")
    more = f", the {MOST_RANKED} furthest of {len(upper)}" if len(upper) > MOST_RANKED else ""
    axes.set(title=f"W1 to the median{more}", xlim=(0, None))
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=4)


def draw_levels(axes: Axes, summary: Mapping[str, Any]) -> None:
    is_limit = (summary["p"], summary["eps"]) in (("inf", 0), (math.inf, 0))
    kind = "continuous" if is_limit else "continuous_energy"
    keys = ("nodes", f"{kind}_lower_bound", f"{kind}_upper_bound")
    nodes, lower, upper = (np.array([at[key] for at in summary["levels"]], float) for key in keys)
    axes.fill_between(nodes, lower, upper, color=MEDIAN_COLOR, alpha=0.15, linewidth=0)
    for bound in (lower, upper):
        axes.semilogx(nodes, bound, "o-", color=MEDIAN_COLOR, markersize=4)
    ends = np.unique(nodes[[0, -1]])
    axes.set_xticks(ends, [f"{count:,.0f}" for count in ends])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(title=f"the {'' if is_limit else 'energy '}bracket on each level", xlabel="nodes")
