"""The options that `solve` and `study` share."""

import argparse
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdemedian.cli.supervisor import Supervisor
from pdemedian.fem.driver.run import DEFAULT_CHECKPOINT_INTERVAL, Supervision
from pdemedian.fem.driver.settings import LINEAR_SOLVERS, METHODS
from pdemedian.problems.spec import ProblemSpec
from pdemedian.support.errors import InputError

_FLAGS = ("p", "eps", "tol", "method", "linear_solver", "max_iterations", "length_scale")


def add_solver_arguments(parser: argparse.ArgumentParser, default_tol: float) -> None:
    parser.add_argument("--mesh", type=Path, metavar="FILE", help="a mesh or .geo file")
    group = parser.add_argument_group("solver (over the problem file's [solver])")
    group.add_argument("--p", type=float, nargs="+", help="from 2 to inf; default: inf")
    group.add_argument("--eps", type=float, nargs="+", help="default: 0.1/p")
    group.add_argument("--tol", type=float, help=f"relative Fenchel gap; default: {default_tol:g}")
    group.add_argument("--method", choices=METHODS)
    group.add_argument("--linear-solver", choices=LINEAR_SOLVERS)
    group.add_argument("--max-iterations", type=int, metavar="K", help="in each stage")
    group.add_argument("--length-scale", type=float, metavar="L", help="default: |Ω|^(1/d)")
    group.add_argument(
        "--petsc-option", action="append", default=[], metavar="NAME=VALUE", help="may be repeated"
    )
    group = parser.add_argument_group("checkpoints")
    group.add_argument("--resume", action="store_true", help="go on from the output folder")
    group.add_argument(
        "--walltime",
        type=duration,
        metavar="TIME",
        help="checkpoint and stop before this: 90s, 20m, 2h or [D-]HH:MM:SS",
    )
    group.add_argument(
        "--checkpoint-interval",
        type=duration,
        default=DEFAULT_CHECKPOINT_INTERVAL,
        metavar="TIME",
        help=f"default: {DEFAULT_CHECKPOINT_INTERVAL / 60:g}m",
    )


def solver_options(arguments: argparse.Namespace, from_file: Mapping[str, Any]) -> dict[str, Any]:
    flags = {name: getattr(arguments, name) for name in _FLAGS}
    options = {**from_file, **{name: value for name, value in flags.items() if value is not None}}
    if flags["p"] is not None and flags["eps"] is None and isinstance(options.get("eps"), list):
        del options["eps"]  # that schedule went with the file's p
    pairs = (option.partition("=") for option in arguments.petsc_option)
    petsc = {name: value or None for name, _, value in pairs}
    return {**options, "petsc_options": {**from_file.get("petsc_options", {}), **petsc}}


def supervision_of(arguments: argparse.Namespace, supervisor: Supervisor) -> Supervision:
    return Supervision(
        callback=supervisor,
        checkpoint_interval=arguments.checkpoint_interval,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
    )


def origin_of(problem: ProblemSpec) -> dict[str, Any]:
    """What a summary says of the files that it came from."""
    assert problem.mesh is not None
    return {
        "names": problem.names,
        "inputs": problem.input_hashes(),
        "mesh": problem.mesh.describe(),
        "case": problem.case,
    }


def duration(text: str) -> float:
    """Seconds. A bare number is seconds too, and A:B is minutes and seconds, as in SLURM."""
    if plain := re.fullmatch(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)([smhd]?)", text):
        return float(plain[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[plain[2]]
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        return float(sum(int(count) * unit for count, unit in parts))
    raise InputError(f"{text!r} is not a time: write 90s, 20m, 2h or [D-]HH:MM:SS")
