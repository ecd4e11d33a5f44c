"""A median on a mesh or a grid, or a matrix of distances, in words."""

import math
from collections.abc import Mapping
from typing import Any

from pdemedian.results.brackets import bracket, distance_brackets, estimate, percent

_MOST_SAMPLES_LISTED = 12
_LARGE_P = 32
_SOLVERS = {"mesh": "on a mesh", "grid": "on the grid", "pot": "by POT's exact solver"}


def describe(summary: Mapping[str, Any]) -> str:
    p, eps = float(summary["p"]), summary["eps"]
    is_true = summary.get("certified") or summary.get("continuous_upper_bound", "inf") != "inf"
    verdict = "converged" if summary["converged"] else f"NOT CONVERGED ({summary['status']})"
    aim = f"Fenchel gap {float(summary['fenchel_gap']):.1e}, tol {summary['tol']:g}"
    if asked := [f"{x} {summary[x]:g}" for x in ("accuracy", "median_accuracy") if summary.get(x)]:
        aim = ", ".join([*asked, f"{len(summary['levels'])} level(s)"])
    lines = [
        *_notes(summary["notes"], summary.get("why_not_guaranteed", [])),
        *(
            f"note: the stage p = {float(stage['p']):g}, eps = {stage['eps']:g} did not converge"
            for stage in summary["stages"][:-1]
            if not stage["converged"]
        ),
        f"{verdict} at p = {p:g}, eps = {eps:g}: {aim}",
        f"{summary['iterations']} steps of {summary['method']} with {summary['linear_solver']} "
        f"on {summary['nodes']:,} nodes, in {summary['seconds']:.3g} s",
        *(_continuous(summary) if is_true else _on_this_mesh(summary)),
    ]
    if summary.get("certified") and "median_error_bound" in summary:
        lines += _fields(summary, p, eps)
    if math.isfinite(p) or eps > 0:
        lines.append(
            "this is a regularised median: p = inf with eps = 0 closes the dispersion's bracket"
        )
    if not is_true and p >= _LARGE_P:
        lines.append("the flows are right only on average: --element mixed makes them converge")
    return "\n".join(lines + _ranking(summary))


def describe_grid(summary: Mapping[str, Any]) -> str:
    grid, steps = " × ".join(map(str, summary["shape"])), summary["iterations"]
    verdict = "converged" if summary["converged"] else "NOT CONVERGED"
    if not summary.get("certified"):
        ends = bracket(summary["lower_bound"], summary["upper_bound"])
        claim = f"the least dispersion on the {grid} grid lies in {ends} (gap {summary['gap']:.1e})"
        notes = _notes(summary.get("notes", []), [])
        return "\n".join([f"{verdict} after {steps} iterations: {claim}", *notes])
    verdict += "" if summary["converged"] else f" ({summary['status']})"
    lines = [
        *_notes(summary["notes"], summary["why_not_guaranteed"]),
        f"{verdict} at accuracy {summary['accuracy']:g}",
        f"{steps} steps, ending on {grid} cells, in {summary['seconds']:.3g} s",
        *_continuous(summary),
        "only the dispersion is certified, not the median: 'pdemedian solve --eps 1e-3 "
        "--median-accuracy 0.05' bounds it",
    ]
    return "\n".join(lines + _ranking(summary))


def _notes(notes: list[str], doubts: list[str]) -> list[str]:
    lines = [f"note: {note}" for note in notes if note not in doubts]
    return lines + [f"not guaranteed: {doubt}" for doubt in dict.fromkeys(doubts)]


def _on_this_mesh(summary: Mapping[str, Any]) -> list[str]:
    ends = summary["lower_bound"], summary["upper_bound"]
    claim = "only the lower bound also holds for the continuous problem"
    if not summary.get("guaranteed"):
        claim += ", as an estimate"
    if summary.get("continuous_lower_bound") == 0 < summary["lower_bound"]:
        claim = "neither bound is known to hold for the continuous problem"
    return [
        f"dispersion {estimate(summary['dispersion'], *ends)} on this mesh",
        f"the least dispersion on this mesh lies in {bracket(*ends)} "
        f"(gap {float(summary['gap']):.1e});",
        claim,
        "--certify or --accuracy brackets the true dispersion",
    ]


def _continuous(summary: Mapping[str, Any]) -> list[str]:
    ends = summary["continuous_lower_bound"], summary["continuous_upper_bound"]
    basis = "guaranteed" if summary["guaranteed"] else "as an estimate"
    claim = f"the true least dispersion, of the continuous problem, lies in {bracket(*ends)}"
    if not summary["certified"]:
        return [f"{claim}, {basis}", "--certify adds its lower bound"]
    return [
        f"dispersion {estimate(summary['dispersion'], *ends)}",
        f"{claim} (gap {float(summary['continuous_gap']):.1e}), {basis}",
    ]


def _fields(summary: Mapping[str, Any], p: float, eps: float) -> list[str]:
    """What is known of the median and the flows themselves."""
    lines = []
    if math.isfinite(p) or eps > 0:
        ends = (summary[f"continuous_energy_{end}_bound"] for end in ("lower", "upper"))
        gap = float(summary["continuous_energy_gap"])
        lines.append(
            f"the true least energy lies in {bracket(next(ends), next(ends), 12)} (gap {gap:.1e})"
        )
    for key, what in (
        ("median", "median is within {} of the true one, in L2"),
        ("flow", "flows are within {} of the true ones, in Lq"),
    ):
        if math.isfinite(bound := float(summary[f"{key}_error_bound"])):
            lines.append("the " + what.format(percent(bound)))
    if eps == 0:
        change = summary["median_change"]
        moved = (
            ""
            if change is None
            else f", which changed by {percent(change)} in L1 on the last level"
        )
        what = "dispersion is" if math.isinf(p) else "dispersion, energy and flows are"
        lines.append(
            f"only the {what} certified, not the median{moved}: "
            "--eps 1e-3 --median-accuracy 0.05 bounds it"
        )
    return lines


def _ranking(summary: Mapping[str, Any]) -> list[str]:
    columns = summary["distances"], distance_brackets(summary), summary["names"], summary["weights"]
    ranked = sorted(zip(*columns, strict=True), key=lambda row: -row[0])
    lines = [
        f"  {name}: weight {weight:.4g}, W1 to the median "
        + (f"in {bracket(low, high, 4)}" if high != "inf" else f"about {distance:.2g}")
        for distance, (low, high), name, weight in ranked[:_MOST_SAMPLES_LISTED]
    ]
    if (more := len(ranked) - len(lines)) > 0:
        lines.append(f"  and {more} nearer ones")
    where = "" if "continuous_distances" in summary else ", on this mesh"
    return [f"the samples, the furthest from the median first{where}:", *lines]


def describe_distances(summary: Mapping[str, Any]) -> str:
    names, pairs = summary["names"], summary["pairs"]
    count = math.comb(len(names), 2)
    verdict = "converged"
    if not summary["converged"]:
        verdict = f"NOT CONVERGED ({count - sum(p['converged'] for p in pairs)} of {count} pairs)"
    aim = f"accuracy {summary['accuracy']:g}" if summary["accuracy"] else f"tol {summary['tol']:g}"
    doubts = [doubt for pair in pairs for doubt in pair.get("why_not_guaranteed", [])]
    lines = [*_notes(summary["notes"], doubts), f"{verdict} at {aim}"]
    kind = "continuous_" if summary["certify"] else ""
    if not summary["certify"]:
        lines.append("W1 on this mesh (--certify or --accuracy brackets the true one):")
    elif all(pair["guaranteed"] for pair in pairs):
        lines.append("the true W1, guaranteed:")
    else:
        lines.append("the true W1, as an estimate:")
    listed = sorted(pairs, key=lambda pair: pair["converged"])[:_MOST_SAMPLES_LISTED]
    for pair in listed:
        first, second = (names[k] for k in pair["samples"])
        ends = bracket(pair[f"{kind}lower_bound"], pair[f"{kind}upper_bound"])
        line = f"  {first} to {second}: in {ends}, {_SOLVERS[pair.get('solver', 'mesh')]}"
        why = f" ({pair['status']})" if "status" in pair else ""
        lines.append(line if pair["converged"] else f"{line}, not converged{why}")
    if len(pairs) > len(listed):
        lines.append(f"  and {len(pairs) - len(listed)} more pairs")
    if len(pairs) < count:
        lines.append(f"a signal stopped the run before {count - len(pairs)} of the pairs")
    elif summary["accuracy"] and not summary["converged"]:
        lines.append(f"refinement stops at --max-nodes, now {summary['max_nodes']:,}")
    return "\n".join(lines)
