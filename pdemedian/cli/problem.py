"""The arguments that name a problem: a problem file, or the samples' own files."""

import argparse
from dataclasses import replace
from pathlib import Path

from pdemedian.domains.source import MeshSource
from pdemedian.problems.files import problem_from_files, read_problem
from pdemedian.problems.spec import ProblemSpec
from pdemedian.samples.weights import normalised_weights
from pdemedian.support.errors import InputError


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="FILE", help="a problem file, or a file per sample"
    )
    parser.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="one per sample; default: equal"
    )
    parser.add_argument("--bright", action="store_true", help="bright pixels are the mass")


def problem_from_arguments(
    arguments: argparse.Namespace, *, mesh_file: Path | None = None, size: float | None = None
) -> ProblemSpec:
    """The problem, with the flags over the file's keys."""
    first, *others = arguments.inputs
    if others or first.suffix.lower() != ".toml":
        return problem_from_files(
            arguments.inputs,
            weights=arguments.weights,
            bright=arguments.bright,
            mesh_file=mesh_file,
            size=size,
        )
    if arguments.bright:
        raise InputError(f"--bright is for image files: in {first}, set bright = true on a sample")
    problem = read_problem(first)
    if mesh_file is not None:
        files = {**problem.files, str(mesh_file): mesh_file}
        problem = replace(problem, mesh=MeshSource(file=mesh_file, size=size), files=files)
    elif size is not None:
        problem = replace(problem, mesh=replace(problem.mesh, size=size))
    if arguments.weights is not None:
        if problem.case is not None:
            raise InputError("--weights would change the case, and its answer would not hold")
        return replace(problem, weights=normalised_weights(arguments.weights, len(problem.names)))
    return problem
