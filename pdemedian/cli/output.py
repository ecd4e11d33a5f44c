"""The output options that the commands share."""

import argparse
from pathlib import Path

from pdemedian.results.saved import claimed


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out"), metavar="FOLDER", help="default: out"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace earlier results in the output folder"
    )
    parser.add_argument("--no-plot", action="store_true", help="draw no picture")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def claim_output(arguments: argparse.Namespace, *extra_names: str, resuming: bool = False) -> None:
    """Hold the output folder until the command ends, for a result with these further files."""
    overwrite = arguments.overwrite or resuming
    arguments.held.enter_context(claimed(arguments.output, extra_names, overwrite=overwrite))
