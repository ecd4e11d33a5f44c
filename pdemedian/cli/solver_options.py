"""The options that `solve` and `study` share: the solver's, and those for running under a scheduler."""

import argparse
import os
import re
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pdemedian.cli.progress import Progress
from pdemedian.errors import InputError
from pdemedian.fem.attempt import Step
from pdemedian.fem.run import DEFAULT_CHECKPOINT_INTERVAL
from pdemedian.fem.settings import LINEAR_SOLVERS, METHODS

_FLAGS = ("p", "eps", "tol", "method", "linear_solver", "max_iterations", "length_scale")
_RESERVE_SHARE, _LONGEST_RESERVE = 0.1, 300.0  # of the walltime, kept for writing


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


def duration(text: str) -> float:
    """Seconds. A bare number is seconds too, and A:B is minutes and seconds, as in SLURM."""
    if plain := re.fullmatch(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)([smhd]?)", text):
        return float(plain[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[plain[2]]
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        return float(sum(int(count) * unit for count, unit in parts))
    raise InputError(f"{text!r} is not a time: write 90s, 20m, 2h or [D-]HH:MM:SS")


class Supervisor:
    """The solver's callback: shows progress, and stops on a signal or before the walltime."""

    def __init__(self, progress: Progress, walltime: float | None) -> None:
        self._progress, self._walltime = progress, walltime
        self._last_step: float | None = None
        self._started = time.monotonic() - _process_age()
        self._longest_step = 0.0
        self.reason = ""

    def __call__(self, step: Step) -> bool:
        label = f"p = {step.p:g}, eps = {step.eps:g}, {step.method}"
        self._progress.update(label, step.iteration, step.gap, step.tol)
        now = time.monotonic()
        self._longest_step = max(self._longest_step, now - (self._last_step or now))
        self._last_step = now
        if self._walltime is not None:
            reserve = (
                min(_RESERVE_SHARE * self._walltime, _LONGEST_RESERVE) + 2 * self._longest_step
            )
            if now - self._started + reserve >= self._walltime:
                self.reason = self.reason or "the walltime"
        return bool(self.reason)

    @contextmanager
    def listening(self) -> Iterator[None]:
        def note(number: int, _: object) -> None:
            self.reason = signal.Signals(number).name

        before = {
            number: signal.signal(number, note) for number in (signal.SIGTERM, signal.SIGUSR1)
        }
        try:
            yield
        finally:
            self._progress.close()
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)


def _process_age() -> float:
    """Seconds since this process began, imports included; 0 where Linux's /proc is missing."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        return max(0.0, time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK"))
    except (OSError, AttributeError):
        return 0.0
