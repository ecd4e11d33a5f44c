"""`pdemedian info`: what is installed, or what a saved result holds."""

import argparse
import importlib.metadata
import shutil
from pathlib import Path

from pdemedian.cli import status
from pdemedian.cli.report import describe, describe_distances
from pdemedian.problems.cases import CASES
from pdemedian.results.formats.summary import to_json, versions
from pdemedian.results.saved import load
from pdemedian.support.machine.compiler import compiler_command, use_conda_compiler
from pdemedian.support.machine.launch import is_first_rank, require_one_world

_PACKAGES = ("numpy", "scipy", "numba", "meshio", "pillow", "matplotlib", "pot")
_SOLVERS = ("mumps", "superlu_dist", "hypre")
_REPORTS = {"mesh": describe, "distance": describe_distances}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, nargs="?", help="the output folder of a run")


def run(arguments: argparse.Namespace) -> int:
    if arguments.folder is not None:
        summary = load(arguments.folder).summary
        if is_first_rank():
            print(_REPORTS.get(summary["kind"], to_json)(summary))
        return status.CONVERGED
    use_conda_compiler()
    compiler = compiler_command()[0]
    facts = {
        **versions(),
        **{name: _installed(name) for name in _PACKAGES},
        **_finite_element_stack(),
        "C compiler": shutil.which(compiler) or f"{compiler} is missing, and DOLFINx needs it",
        "cases": ", ".join(CASES),
    }
    if is_first_rank():
        print("\n".join(f"{name:<15}{value}" for name, value in facts.items()))
    return status.CONVERGED


def _installed(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return "missing"


def _finite_element_stack() -> dict[str, str]:
    try:
        from mpi4py import MPI

        require_one_world()
        import dolfinx
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        return {"dolfinx": f"missing ({error}): solve, distance, study and compare cannot run"}
    found = [name for name in _SOLVERS if PETSc.Sys.hasExternalPackage(name)]
    return {
        "dolfinx": dolfinx.__version__,
        "PETSc": "{}.{}.{}".format(*PETSc.Sys.getVersion())
        + f", {PETSc.ScalarType.__name__}, with {', '.join(found) or 'no external solver'}",
        "MPI": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
        "ranks": str(MPI.COMM_WORLD.size),
    }
