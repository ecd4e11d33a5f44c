"""`pdemedian plot`: draw a saved result."""

import argparse
from pathlib import Path

from pdemedian.cli import status
from pdemedian.plots.result import plot
from pdemedian.results.folders.ownership import require_replaceable
from pdemedian.results.names import PICTURE
from pdemedian.results.saved import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="the output folder of a run")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f".png, .pdf or .svg; default: {PICTURE} in the folder",
    )


def run(arguments: argparse.Namespace) -> int:
    path = arguments.output or arguments.folder / PICTURE
    result = load(arguments.folder)
    if arguments.output is None:
        require_replaceable(path)
    plot(result, path)
    print(f"drew {path}")
    return status.CONVERGED
