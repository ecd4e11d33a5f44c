"""The arguments that name a problem: a problem file, or the samples' own files."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdemedian.domains.source import MeshSource
from pdemedian.problems.cases import case
from pdemedian.problems.files import problem_from_files, read_problem
from pdemedian.problems.spec import ProblemSpec, SampleSpec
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
    """The problem, with a named case filled in, and with the flags over the file's keys."""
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
    problem = _with_case(read_problem(first), first)
    source = problem.mesh
    assert source is not None
    if mesh_file is not None:
        files = {**problem.files, str(mesh_file): mesh_file}
        problem = replace(problem, mesh=MeshSource(file=mesh_file, size=size), files=files)
    elif size is not None:
        problem = replace(problem, mesh=replace(source, size=size))
    if arguments.weights is not None:
        if problem.case is not None:
            raise InputError("--weights would change the case, and its answer would not hold")
        problem = replace(
            problem, weights=normalised_weights(arguments.weights, len(problem.entries))
        )
    return problem


def _with_case(problem: ProblemSpec, path: Path) -> ProblemSpec:
    if problem.case is None:
        return problem
    try:
        known = case(problem.case)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    mesh = problem.mesh or MeshSource(shape=known.shape, size=problem.case_size or known.size)
    entries = tuple(
        SampleSpec("built-in", sample, f"sample {k}", f"case {known.name}, sample {k}")
        for k, sample in enumerate(known.samples, 1)
    )
    return replace(problem, mesh=mesh, weights=np.array(known.weights), entries=entries)
