"""The output options that the commands share."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from pdemedian.plots.safely import draw, draw_safely
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.formats.tables import write_csv
from pdemedian.results.names import PICTURE
from pdemedian.results.saved import SavedResult, claimed, result_files, store_files

Table = tuple[Sequence[str], Sequence[Iterable[object]]]  # a header, and rows


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out"), metavar="FOLDER", help="default: out"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace earlier results in the output folder"
    )
    parser.add_argument("--no-plot", action="store_true", help="draw no picture")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def claim_output(
    arguments: argparse.Namespace, problem: ProblemSpec | None, *names: str, resuming: bool = False
) -> None:
    """Hold the output folder until the command ends, for a result with these further files."""
    if problem is not None:
        problem.all_files()  # so that none of them is taken for an earlier output
    overwrite = arguments.overwrite or resuming
    arguments.held.enter_context(claimed(arguments.output, names, overwrite=overwrite))


def deliver(
    result: SavedResult, arguments: argparse.Namespace, report: str, tables: Mapping[str, Table]
) -> None:
    """Store a result and its tables in the claimed folder, report on it, and draw it."""
    files = {
        name: partial(write_csv, header=top, rows=rows) for name, (top, rows) in tables.items()
    }
    writers = result_files(result.summary, result.fields, files)
    store_files(writers, arguments.output, overwrite=arguments.overwrite)
    print(report, flush=True)
    if not arguments.no_plot:
        draw_safely(lambda: draw(result, arguments.output / PICTURE))
