"""The output options that the commands share."""

import argparse
from pathlib import Path


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out"), metavar="FOLDER", help="default: out"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace earlier results in the output folder"
    )
    parser.add_argument("--no-plot", action="store_true", help="draw no picture")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
