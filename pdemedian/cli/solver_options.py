"""The options that `solve`, `study` and `distance` share."""

import argparse
import re
from pathlib import Path
from typing import Any

from pdemedian.cli.supervisor import Supervisor
from pdemedian.fem.api import CHOICES, DEFAULT_CHECKPOINT_INTERVAL
from pdemedian.support.errors import InputError

_FLAGS = (
    *("p", "eps", "tol", "element", "certify", "accuracy", "max_nodes", "method", "linear_solver"),
    *("max_iterations", "length_scale", "checkpoint_interval", "resume"),
    *("degree", "median_accuracy"),
)


def add_common_arguments(
    parser: argparse.ArgumentParser, default_tol: float
) -> argparse._ArgumentGroup:
    """Those of every command that solves on a mesh. Returns the group of the solver's flags."""
    parser.add_argument("--mesh", type=Path, help="a mesh or .geo file, or a shape such as disk")
    parser.add_argument("--refine", type=int, metavar="K", help="halve all edges K times")
    group = parser.add_argument_group("solver (over the problem file's [solver])")
    group.add_argument(
        "--tol", type=float, help=f"relative gap on a mesh; default: {default_tol:g}"
    )
    group.add_argument("--element", choices=CHOICES["element"], help="mixed: flows that converge")
    group.add_argument(
        "--certify", action="store_true", default=None, help="bracket the true value"
    )
    group.add_argument("--max-nodes", type=int, metavar="K", help="stop refining there")
    group.add_argument("--method", choices=CHOICES["method"])
    group.add_argument("--linear-solver", choices=CHOICES["linear_solver"])
    group.add_argument("--max-iterations", type=int, metavar="K", help="in each stage")
    return group


def add_solver_arguments(parser: argparse.ArgumentParser, default_tol: float) -> None:
    group = add_common_arguments(parser, default_tol)
    group.add_argument("--p", type=float, nargs="+", help="from 2 to inf; default: inf")
    group.add_argument("--eps", type=float, nargs="+", help="default: 0.1/p")
    group.add_argument(
        "--degree", type=int, choices=(1, 2), help="2: far sharper on smooth samples"
    )
    group.add_argument(
        "--median-accuracy",
        type=float,
        metavar="A",
        help="refine until the median itself is known to this share; needs eps > 0",
    )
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


def solver_options(arguments: argparse.Namespace, supervisor: Supervisor) -> dict[str, Any]:
    flags = {
        name: value for name in _FLAGS if (value := getattr(arguments, name, None)) is not None
    }
    pairs = (option.partition("=") for option in arguments.petsc_option)
    petsc = {name: value or None for name, _, value in pairs}
    return {**flags, "petsc_options": petsc, "callback": supervisor}


def duration(text: str) -> float:
    """Seconds. A bare number is seconds too, and A:B is minutes and seconds, as in SLURM."""
    if plain := re.fullmatch(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)([smhd]?)", text):
        return float(plain[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[plain[2]]
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        return float(sum(int(count) * unit for count, unit in parts))
    raise InputError(f"{text!r} is not a time: write 90s, 20m, 2h or [D-]HH:MM:SS")
