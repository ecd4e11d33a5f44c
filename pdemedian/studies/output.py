"""A study as JSON, CSV, LaTeX and plain text."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pdemedian.results.folder import atomic_file
from pdemedian.results.names import STUDY
from pdemedian.results.summary import to_json, versions
from pdemedian.results.tables import write_csv
from pdemedian.studies.errors import ERRORS
from pdemedian.studies.table import Row, is_usable

STUDY_FORMAT = 1

_STEPS = {"size": ("h", "$h$"), "p": ("1/p", "$1/p$"), "eps": ("eps", r"$\varepsilon$")}
_HEADINGS = {
    "size": "$h$",
    "p": "$p$",
    "eps": r"$\varepsilon$",
    "dispersion": "dispersion",
    "dispersion_error": "error",
    "energy_error": "energy error",
    "median_w1_error": r"$W_1(\nu, \nu_\mathrm{ref})$",
    "median_l1_error": r"$\|\nu - \nu_\mathrm{ref}\|_{L^1}$",
    "flow_error": r"$\|\sigma - \sigma_\mathrm{ref}\|_{L^1}$",
    "iterations": "steps",
}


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
    lines.append(f"reference: {study.reference}; errors in brackets are kept out of the fits")
    for series in study.series:
        lines.append(f"in {_STEPS[series['variable']][0]}{_where(series)}:")
        for error, fit in series["orders"].items():
            local = " ".join(f"{order:.2f}" for order in fit["local_orders"])
            doubt = "" if fit["steady"] else ", not steady"
            lines.append(f"  {error} has order {fit['order']:.2f} (locally {local}{doubt})")
        for quantity, limit in series["extrapolated"].items():
            lines.append(f"  {quantity} tends to {limit['value']:.8g} ± {limit['uncertainty']:.1e}")
        if not (series["orders"] or series["extrapolated"]):
            lines.append("  too few usable points for a fit")
    return "\n".join(lines)


def _columns(study: Study) -> list[str]:
    return [name for name in _HEADINGS if any(row[name] is not None for row in study.rows)]


def _where(series: dict[str, Any]) -> str:
    fixed = ", ".join(f"{name} = {value:g}" for name, value in series["fixed"].items())
    return f" at {fixed}" if fixed else ""


def _cell(row: Row, column: str) -> str:
    value = row[column]
    if value is None or isinstance(value, str):
        return value or ""
    if column in ERRORS:
        return f"{value:.2e}" if is_usable(row, column) else f"({value:.2e})"
    return f"{value:.8g}" if column in ("dispersion", "iterations") else f"{value:.5g}"


def _latex_cell(row: Row, column: str) -> str:
    text = _cell(row, column)
    if row[column] == math.inf:
        text = r"\infty"
    elif "e" in text:
        mantissa, exponent = text.strip("()").split("e")
        number = rf"{mantissa} \cdot 10^{{{int(exponent)}}}"
        text = f"({number})" if text.startswith("(") else number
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
                f"{_HEADINGS[name]} = {_latex_cell(series['fixed'], name)}"
                for name in series["fixed"]
            )
        fits = [series["orders"].get(column) for column in columns[leading:]]
        cells = [
            "" if not fit else f"${fit['order']:.2f}{'' if fit['steady'] else '^*'}$"
            for fit in fits
        ]
        orders.append([rf"\multicolumn{{{leading}}}{{l}}{{{label}}}", *cells])
    lines = [
        f"% Errors against the reference '{study.reference}'. Brackets: kept out of the fits.",
        "% Dagger: not converged. Star: the local orders are not steady.",
        rf"\begin{{tabular}}{{{'r' * len(columns)}}}",
    ]
    for block in filter(None, ([[_HEADINGS[column] for column in columns]], body, orders)):
        lines += [r"\hline", *(" & ".join(cells) + r" \\" for cells in block)]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
