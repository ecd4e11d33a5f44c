"""A study as JSON, CSV, LaTeX and plain text."""

import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pdemedian.results.brackets import bracket, estimate
from pdemedian.results.folders.folder import atomic_file
from pdemedian.results.formats.summary import to_json, versions
from pdemedian.results.formats.tables import write_csv
from pdemedian.results.names import STUDY
from pdemedian.studies.table import EFFORTS, ERRORS, Row, is_usable

STUDY_FORMAT = 1

_STEPS = {
    "size": ("h", "$h$"),
    "p": ("1/p", "$1/p$"),
    "eps": ("eps", r"$\varepsilon$"),
    "accuracy": ("the accuracy", "the accuracy"),
}
_HEADINGS = {
    "accuracy": "accuracy",
    "size": "$h$",
    "refine": "halvings of $h$",
    "p": "$p$",
    "eps": r"$\varepsilon$",
    "dispersion": "dispersion",
    "continuous_bracket": "continuous bracket",
    "continuous_width": "its width",
    "dispersion_error": "error",
    "energy_error": "energy error",
    "median_w1_error": r"$W_1(\nu, \nu_\mathrm{ref})$",
    "median_l1_error": r"$\|\nu - \nu_\mathrm{ref}\|_{L^1}$",
    "flow_error": r"$\|\sigma - \sigma_\mathrm{ref}\|_{L^1}$",
    "flow_relative_error": "relatively",
    "iterations": "steps",
    "nodes": "nodes",
    "seconds": "seconds",
}
_DIGITS = {"dispersion": 8, "seconds": 3}


@dataclass(frozen=True)
class Study:
    """The table of a study, as it stands in `study.json`.

    `rows` has a dict for each point. `series` has one for each line of points along which a
    variable is refined, with the fitted `orders` and the `extrapolated` values. Both are empty
    unless the study is `complete`.
    """

    complete: bool
    converged: bool
    reference: str
    tol: float
    rows: list[Row]
    series: list[dict[str, Any]]


def write_study(study: Study, folder: Path, origin: dict[str, Any]) -> None:
    cells = [
        [" ".join(v) if isinstance(v, list) else v for v in row.values()] for row in study.rows
    ]
    write_csv(folder / "study.csv", list(study.rows[0]), cells)
    record = {"format": STUDY_FORMAT, **asdict(study), **origin, "versions": versions()}
    for name, text in (("study.tex", _as_latex(study)), (STUDY, to_json(record))):
        with atomic_file(folder / name) as partial:
            partial.write_text(text, encoding="utf-8")


def as_text(study: Study) -> str:
    columns = [*_columns(study), "mark"]
    table = [columns, *([_cell(row, column) for column in columns] for row in study.rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.rjust, cells, widths)).rstrip() for cells in table]
    lines.append(f"reference: {study.reference}; errors in parentheses are kept out of the fits")
    lines.append(_which_bracket(study))
    for series in study.series:
        lines.append(f"in {_STEPS[series['variable']][0]}{_where(series)}:")
        for error, fit in series["orders"].items():
            local = " ".join(f"{order:.2f}" for order in fit["local_orders"])
            doubt = "" if fit["steady"] else ", not steady"
            if "range" in fit:
                doubt += "; the bars allow {:.2f} to {:.2f}".format(*fit["range"])
            lines.append(f"  {error} has order {fit['order']:.2f} (locally {local}{doubt})")
        for quantity, limit in series["extrapolated"].items():
            lines.append(f"  {quantity} tends to {limit['value']:.8g} ± {limit['uncertainty']:.1e}")
        if not (series["orders"] or series["extrapolated"]):
            lines.append("  too few usable points for a fit")
    return "\n".join(lines)


def _columns(study: Study) -> list[str]:
    is_limit = all((row["p"], row["eps"]) == (math.inf, 0) for row in study.rows)
    hidden = EFFORTS if not study.rows[0]["accuracy"] else ("p", "eps") * is_limit
    if any(row["energy_error_bar"] for row in study.rows):  # these have no bars
        hidden = (*hidden, "continuous_width", "flow_relative_error")
    return [
        name
        for name in _HEADINGS
        if name not in hidden and any(_cell(row, name) for row in study.rows)
    ]


def _which_bracket(study: Study) -> str:
    rows = [row for row in study.rows if row["continuous_width"] is not None]
    if not rows:
        return "the dispersions are those on each mesh: --certify brackets the true one"
    exact = all(row["guaranteed"] for row in rows)
    basis = "guaranteed" if exact else "as an estimate"
    return f"the continuous bracket holds the true least dispersion, {basis}"


def _where(series: dict[str, Any]) -> str:
    fixed = ", ".join(f"{name} = {value:g}" for name, value in series["fixed"].items())
    return f" at {fixed}" if fixed else ""


def _cell(row: Row, column: str) -> str:
    ends = row["continuous_lower_bound"], row["continuous_upper_bound"]
    is_bracketed = row["continuous_width"] is not None
    if column == "continuous_bracket":
        return bracket(*ends) if is_bracketed else ""
    value = row[column]
    if column == "dispersion" and is_bracketed and (row["p"], row["eps"]) == (math.inf, 0):
        return estimate(value, *ends)
    if column in ("refine", "nodes", "iterations"):
        return str(value) if value or column != "refine" else ""
    if value is None or isinstance(value, str):
        return value or ""
    if column in ERRORS:
        bar = row.get(f"{column}_bar")
        text = f"{value:.2e}" + (f" ± {bar:.1e}" if bar else "")
        return text if is_usable(row, column) else f"({text})"
    return f"{value:.{_DIGITS.get(column, 5)}g}"


def _typeset(text: str) -> str:
    powers = re.sub(r"e([-+]\d+)", lambda found: rf" \cdot 10^{{{int(found[1])}}}", text)
    return powers.replace("inf", r"\infty").replace("±", r"\pm")


def _latex_cell(row: Row, column: str) -> str:
    text = _typeset(_cell(row, column))
    dagger = r"^\dagger" if column == "dispersion" and not row["converged"] else ""
    return f"${text}{dagger}$" if text else "--"


def _as_latex(study: Study) -> str:
    columns = _columns(study)
    body = [[_latex_cell(row, column) for column in columns] for row in study.rows]
    leading = columns.index("dispersion") + 1
    orders = []
    for series in (series for series in study.series if series["orders"]):
        label = f"order in {_STEPS[series['variable']][1]}"
        if len(study.series) > 1:
            label += " at " + ", ".join(
                f"{_HEADINGS[name]} = ${_typeset(f'{value:.5g}')}$"
                for name, value in series["fixed"].items()
            )
        fits = [series["orders"].get(column) for column in columns[leading:]]
        cells = [
            "" if not fit else f"${fit['order']:.2f}{'' if fit['steady'] else '^*'}$"
            for fit in fits
        ]
        orders.append([rf"\multicolumn{{{leading}}}{{l}}{{{label}}}", *cells])
    lines = [
        f"% Errors against the reference '{study.reference}'. In parentheses: not fitted.",
        "% Dagger: not converged. Star: the local orders are not steady.",
        f"% Note: {_which_bracket(study)}.",
        rf"\begin{{tabular}}{{{'r' * len(columns)}}}",
    ]
    for block in filter(None, ([[_HEADINGS[column] for column in columns]], body, orders)):
        lines += [r"\hline", *(" & ".join(cells) + r" \\" for cells in block)]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
