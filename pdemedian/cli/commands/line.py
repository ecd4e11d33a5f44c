"""`pdemedian line`: the exact median of the samples in tables or arrays."""

import argparse
import sys
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from pdemedian.cli import status
from pdemedian.cli.output import Table, add_output_arguments, claim_output, deliver
from pdemedian.reference.line.median import SELECTIONS, line_median
from pdemedian.results.names import BARYCENTER, DISTANCES, LINE_MEDIAN, TABLES
from pdemedian.results.saved import stamped
from pdemedian.samples.line.files import read_line_samples
from pdemedian.samples.line.histograms import TableLayout
from pdemedian.support.arrays import Floats
from pdemedian.support.text import file_hash


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "tables",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="a table or .npy array of samples, or one file per sample",
    )
    add_output_arguments(parser)
    median = parser.add_argument_group("the median")
    weights = median.add_mutually_exclusive_group()
    weights.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="one for each sample that is used"
    )
    weights.add_argument("--weight-column", metavar="COLUMN", help="take the weights from here")
    median.add_argument(
        "--selection", choices=SELECTIONS, default="vertical", help="default: vertical"
    )
    median.add_argument(
        "--theta", type=float, default=0.5, help="0 for the lower median, 1 the upper; default: 0.5"
    )
    table = parser.add_argument_group("the table")
    table.add_argument("--first", type=int, metavar="K", help="use the first K samples with mass")
    table.add_argument(
        "--columns", nargs=2, metavar=("FIRST", "LAST"), help="the data, by name or number from 1"
    )
    table.add_argument(
        "--first-row",
        choices=("positions", "names", "sample"),
        help="what a first row of numbers holds",
    )
    for flag, purpose in (
        ("--positions", "the point of each bin, or of the first and last; default: 0, 1, 2, …"),
        ("--edges", "spread mass evenly between these edges: all of them, or the first and last"),
    ):
        table.add_argument(flag, type=float, nargs="+", metavar="X", help=purpose)
    table.add_argument(
        "--histograms", choices=("rows", "columns"), help="where each one lies; default: rows"
    )
    for flag, purpose in (
        ("--position-column", "the bins' points, in columns or a long table"),
        ("--sample-column", "in a long table, says whose each row is"),
        ("--mass-column", "in a long table, the mass at each row's point"),
    ):
        table.add_argument(flag, metavar="COLUMN", help=purpose)
    table.add_argument(
        "--observations",
        choices=("rows", "columns"),
        help="the numbers are raw observations, and each row or column is a sample",
    )


def run(arguments: argparse.Namespace) -> int:
    layout = TableLayout(**{key.name: getattr(arguments, key.name) for key in fields(TableLayout)})
    table = read_line_samples(arguments.tables, layout)
    # How the table was read is part of the answer, so --quiet does not hide it.
    print("\n".join(table.notes), file=sys.stderr)
    weights = table.weights if arguments.weights is None else arguments.weights
    claim_output(arguments, None, *TABLES["line"])
    found = line_median(
        table.samples, weights, selection=arguments.selection, theta=arguments.theta
    )
    inputs = {str(path): file_hash(path) for path in arguments.tables}
    summary = {**found.summary, "table": asdict(layout), "notes": table.notes, "inputs": inputs}
    result = stamped("line", summary, found.fields)
    rows = zip(summary["names"], result.weights.tolist(), summary["distances"], strict=True)
    tables = {
        LINE_MEDIAN: _pieces(result.points, result.cumulative),
        BARYCENTER: _pieces(result.barycenter_points, result.barycenter_cumulative),
        DISTANCES: (("sample", "weight", "distance"), list(rows)),
    }
    report = f"dispersion {summary['dispersion']:.11g} of {len(table.samples)} samples, exact"
    deliver(result, arguments, report, tables)
    return status.CONVERGED


def _pieces(points: Floats, cumulative: Floats) -> Table:
    pieces = np.column_stack([points[:-1], points[1:], np.diff(cumulative)])
    return ("from", "to", "mass"), pieces[pieces[:, 2] > 0].tolist()
