"""The `pdemedian` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments) -> status`. Only
the chosen one is imported, so that those which need no DOLFINx or MPI run without them.
What a command puts on the stack `arguments.held` is released when it ends.
"""

import argparse
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NoReturn

from pdemedian.cli import status
from pdemedian.support.errors import InputError
from pdemedian.support.inputs import separate_inputs
from pdemedian.support.machine.launch import (
    choose_network,
    end_all_ranks,
    is_first_rank,
    running_world,
)
from pdemedian.version import __version__

_COMMANDS = {
    "solve": "compute a median on a mesh",
    "distance": "compute the W1 distances between samples",
    "study": "measure convergence in p, ε and the mesh size",
    "grid": "compute a median on a grid, certified or by Douglas–Rachford",
    "line": "compute an exact median on the real line",
    "compare": "solve one problem on a mesh and on a grid, and compare",
    "plot": "draw a saved result",
    "mesh": "build or check a mesh",
    "info": "describe this installation, or a saved result",
}
_PARALLEL_COMMANDS = {"solve", "distance", "study", "compare", "info"}
_STACK = {"dolfinx", "petsc4py", "mpi4py", "ufl", "basix", "ffcx"}
_NEEDS_STACK = (
    "this command needs DOLFINx 0.11, petsc4py and mpi4py ({}). Use your own, or in the "
    "pdemedian checkout run run_scripts/setup.sh or: pip install '.[wheels]'"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")

    def print_help(self, file: Any = None) -> None:
        if is_first_rank():
            super().print_help(file)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # job logs may have an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    choose_network()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return _dispatch(words)
        except InputError as error:
            _tell(f"error: {error}")
            # Until MPI holds the ranks together, a launcher may answer another rank's failure by
            # killing the first before it has spoken. So the first alone carries the status.
            if running_world() is None and not is_first_rank():
                return status.CONVERGED
            return status.BAD_INPUT
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the last flush
            return 141
        except KeyboardInterrupt:
            return _abort(130)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and str(error.name).split(".")[0] in _STACK:
                # From every rank: they may be missing on some machines only.
                print(f"pdemedian: error: {_NEEDS_STACK.format(error)}", file=sys.stderr)
                return _abort(status.BAD_INPUT)
            traceback.print_exc()
            return _abort(status.FAILED)


def _dispatch(words: list[str]) -> int:
    parser = _Parser(prog="pdemedian", description="Wasserstein medians, with error bounds.")
    parser.add_argument("--version", action="version", version=f"pdemedian {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        # An abbreviation that works today would break when a later release adds a flag.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"pdemedian.cli.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    if arguments.command not in _PARALLEL_COMMANDS and not is_first_rank():
        return status.CONVERGED  # under mpiexec, one rank does a serial command's work
    with separate_inputs(), ExitStack() as arguments.held:
        return arguments.run(arguments)


def _tell(message: str) -> None:
    if is_first_rank():
        print(f"pdemedian: {message}", file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _tell(f"warning: {message}")


def _abort(code: int) -> int:
    """End the other ranks too: they may be waiting for this one."""
    world = running_world()
    if world is not None and world.size > 1:
        end_all_ranks(code)
    return code
