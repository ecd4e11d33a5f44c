"""A mesh result in words."""

import math
from collections.abc import Mapping
from typing import Any

from pdemedian.results.brackets import bracket

_MOST_SAMPLES_LISTED = 12


def describe(summary: Mapping[str, Any]) -> str:
    number = {key: float(summary[key]) for key in ("p", "eps", "gap", "fenchel_gap", "dispersion")}
    bounds = bracket(summary["lower_bound"], summary["upper_bound"])
    verdict = "converged" if summary["converged"] else f"NOT CONVERGED ({summary['status']})"
    lines = [
        *(f"note: {note}" for note in summary["notes"]),
        *(
            f"note: the stage p = {float(stage['p']):g}, eps = {stage['eps']:g} did not converge"
            for stage in summary["stages"][:-1]
            if not stage["converged"]
        ),
        f"{verdict} at p = {number['p']:g}, eps = {number['eps']:g}: "
        f"Fenchel gap {number['fenchel_gap']:.1e}, tol {summary['tol']:g}",
        f"{summary['iterations']} steps of {summary['method']} with {summary['linear_solver']} "
        f"on {summary['nodes']:,} nodes, in {summary['seconds']:.3g} s",
        f"dispersion {number['dispersion']:.8g}",
        f"the least dispersion on this mesh lies in {bounds} (gap {number['gap']:.1e});",
        "only the lower bound also holds for the continuous problem"
        + ("" if summary.get("guaranteed") else ", up to the error of the samples' quadrature"),
    ]
    if math.isfinite(number["p"]) or number["eps"] > 0:
        lines.append("this is a regularised median: p = inf with eps = 0 closes the bracket")
    columns = (summary[key] for key in ("names", "weights", "distance_lower_bounds", "distances"))
    samples = [
        f"  {name}: weight {weight:.4g}, W1 to the median in {bracket(low, high, 6)}"
        for name, weight, low, high in zip(*columns, strict=True)
    ]
    return "\n".join(lines + (samples if len(samples) <= _MOST_SAMPLES_LISTED else []))
