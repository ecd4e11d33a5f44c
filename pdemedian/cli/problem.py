"""The arguments that name a problem: a problem file, or the samples' own files."""

import argparse
from dataclasses import replace
from pathlib import Path

from pdemedian.problems.files import named_mesh, problem_from_files, read_problem
from pdemedian.problems.spec import ProblemSpec
from pdemedian.samples.reading import Reading
from pdemedian.samples.tables.first_row import FIRST_ROWS
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.errors import InputError

_KEYS = [key for key in vars(Reading()) if key != "box"]  # those that are flags too


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="FILE", help="a problem file, or a file per sample"
    )
    parser.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="one per sample; default: equal"
    )
    parser.add_argument("--bright", action="store_true", help="bright pixels are the mass")
    parser.add_argument(
        "--white", type=float, metavar="VALUE", help="of a white pixel; default: the format's"
    )
    parser.add_argument("--read-as", choices=("image", "points"), help="what arrays and tables are")
    parser.add_argument("--first-row", choices=FIRST_ROWS, help="what a table's first row 0,1 is")
    parser.add_argument("--variable", metavar="NAME", help="the array or band to read, of several")
    parser.add_argument(
        "--columns", nargs="+", metavar="NAME", help="of a table of points: X Y [Z] [WEIGHT]"
    )
    parser.add_argument(
        "--stack",
        action="store_true",
        help="a file's first axis, times, bands or columns of weights list the samples",
    )
    parser.add_argument("--clip-negative", action="store_true", help="negative values count as 0")
    parser.add_argument(
        "--no-data", type=float, metavar="VALUE", help="of pixels that hold no mass; may be nan"
    )
    parser.add_argument(
        "--pixel-size", type=float, nargs="+", metavar="H", help="of all images: one, or X Y [Z]"
    )
    parser.add_argument(
        "--radius",
        type=float,
        metavar="R",
        help="of the sphere for longitudes and latitudes, or of a round shape; default: 1",
    )


def problem_from_arguments(
    arguments: argparse.Namespace, *, size: float | None = None
) -> ProblemSpec:
    """The problem, with the flags over the file's keys."""
    problem = _named_problem(arguments, getattr(arguments, "mesh", None), size)
    if (refine := getattr(arguments, "refine", None)) is not None:
        problem = replace(problem, mesh=replace(problem.mesh, refine=refine))
    return problem


def _named_problem(
    arguments: argparse.Namespace, mesh_file: Path | None, size: float | None
) -> ProblemSpec:
    first, *others = arguments.inputs
    reading, radius = {key: getattr(arguments, key) for key in _KEYS}, arguments.radius
    if others or first.suffix.lower() != ".toml":
        return problem_from_files(
            arguments.inputs,
            weights=arguments.weights,
            mesh_file=mesh_file,
            size=size,
            radius=radius,
            **reading,
        )
    for key, value in reading.items():
        if value is not None and value is not False:
            flag = "--" + key.replace("_", "-")
            setting = "image or points" if key == "read_as" else key + " = true" * (value is True)
            raise InputError(f"{flag} is for sample files: in {first}, set {setting} on a sample")
    problem = read_problem(first)
    if mesh_file is not None:
        if problem.frame is not None:
            raise InputError(f"{first}: its samples need a domain of their own: leave out --mesh")
        mesh, files = named_mesh(mesh_file, size, radius)
        problem = replace(problem, mesh=mesh, files=problem.files | files)
    elif radius is not None:
        raise InputError(f"--radius is for sample files: in {first}, set radius under [mesh]")
    elif size is not None:
        problem = replace(problem, mesh=replace(problem.mesh, size=size, usual_size=None))
    if arguments.weights is not None:
        if problem.case is not None:
            raise InputError("--weights would change the case, and its answer would not hold")
        return replace(problem, weights=normalised_weights(arguments.weights, len(problem.names)))
    return problem
