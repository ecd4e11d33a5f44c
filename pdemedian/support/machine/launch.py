"""What the launcher says of this job, and whether MPI agrees. Importing this starts no MPI."""

import importlib.metadata
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from pdemedian.support.errors import InputError

_INDEPENDENT = "PDEMEDIAN_INDEPENDENT_TASKS"
_NETWORK = "MPIR_CVAR_CH4_NETMOD"
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# The innermost launcher first: an mpiexec may start its helpers with srun.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_FORWARDING_SECONDS = 0.5
_SRUN_PLUGINS = {"Open MPI": "pmix"}  # MPICH and its derivatives take pmi2


def start_mpi() -> None:
    """Call it before anything imports mpi4py, since the network is chosen only once."""
    choose_network()
    importlib.import_module("mpi4py.MPI")
    require_one_world()


def running_world() -> Any:
    """MPI's world, or None if MPI is not running."""
    # mpi4py may warn, and so ask for this, while it is half imported.
    mpi: Any = sys.modules.get("mpi4py.MPI")
    is_running = hasattr(mpi, "Is_finalized") and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if is_running else None


def is_first_rank() -> bool:
    world = running_world()
    if world is not None:
        return world.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def end_all_ranks(code: int) -> None:
    """The launcher drops output that it has not yet passed on, so the error gets a moment."""
    sys.stderr.flush()
    time.sleep(_FORWARDING_SECONDS)
    running_world().Abort(code)


def require_one_world() -> None:
    """Refuse to go on as one of several copies that MPI has not joined."""
    world, tasks = running_world(), _launched_tasks()
    if world is None or world.size > 1 or tasks <= 1 or os.environ.get(_INDEPENDENT) == "1":
        return
    vendor = sys.modules["mpi4py.MPI"].get_vendor()[0]
    own = Path(sys.executable).with_name("mpiexec")
    launcher = str(own) if own.exists() else f"the mpiexec of that {vendor}"
    if "SLURM_JOB_ID" in os.environ:
        launcher = f"srun --mpi={_SRUN_PLUGINS.get(vendor, 'pmi2')}, or {launcher}"
    raise InputError(
        f"this run was launched as {tasks} tasks, but each is alone in MPI and would do all the "
        f"work: the launcher does not suit this installation's {vendor}. Use {launcher}. "
        f"If the tasks are meant to be separate runs, set {_INDEPENDENT}=1"
    )


def choose_network() -> None:
    """Between machines, PETSc hangs in the UCX of conda-forge's MPICH and of the wheel's."""
    here = _count("MPI_LOCALNRANKS")  # of MPICH's mpiexec
    is_spread = _count("SLURM_STEP_NUM_NODES") > 1 or 0 < here < _launched_tasks()
    if not is_spread or _NETWORK in os.environ or not _brings_its_mpich():
        return
    if running_world() is None:
        os.environ[_NETWORK] = "ofi"
    else:
        warnings.warn(
            "this MPICH may hang between machines, and was started before pdemedian could choose "
            f"its network: set {_NETWORK}=ofi",
            RuntimeWarning,
            stacklevel=2,
        )


def _brings_its_mpich() -> bool:
    """A site's own MPICH suits its network, and may have no other."""
    packages = Path(sys.base_prefix).glob("conda-meta/mpich-*.json")
    is_conda = any("external" not in path.name for path in packages)
    return is_conda or any(importlib.metadata.distributions(name="dolfinx-solver-real"))


def _launched_tasks() -> int:
    # A shell from `srun --pty` is a task of its step, but what is typed there runs once.
    names = _SIZE_VARIABLES[:-1] if "SLURM_PTY_PORT" in os.environ else _SIZE_VARIABLES
    return next(filter(None, map(_count, names)), 1)


def _count(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0
