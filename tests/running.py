"""Running the command and Python scripts as a user would, on any number of ranks."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parent.parent
TIMEOUT = 240  # only a hang takes this long


def launcher(ranks):
    if ranks == 1:
        return []
    beside_python = Path(sys.executable).with_name("mpiexec")
    return [
        str(beside_python) if beside_python.exists() else shutil.which("mpiexec"),
        "-n",
        str(ranks),
    ]


def start(words, ranks=1, env=None, cwd=None):
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(str(ROOT / name) for name in ("tests", "run_scripts")),
        # Ranks share their cores with each other and with other tests, so they must not spin.
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_btl": "^tcp",  # one machine needs none, and its warnings would mix with ours
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        # Containers run the tests as root.
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        **(env or {}),
    }
    return subprocess.Popen(
        [*launcher(ranks), *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment,
        cwd=cwd,
        start_new_session=True,
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=TIMEOUT)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(*words, **options):
    return finish(start([sys.executable, *words], **options))


def pdemedian(*words, **options):
    return python("-m", "pdemedian", *words, **options)


def shell(*words, **options):
    return finish(start_shell(*words, **options))


def start_shell(folder, *words, mocks=None, **env):
    """Start a script with stand-ins for some commands."""
    (folder / "bin").mkdir(exist_ok=True)
    for name, body in (mocks or {}).items():
        (folder / "bin" / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (folder / "bin" / name).chmod(0o755)
    path = os.pathsep.join(
        [str(folder / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    return start(["bash", *words], env={"PATH": path, **env}, cwd=folder)


def succeeded(run):
    assert run.returncode == 0, run.stdout + run.stderr
    return run


def without_launcher_notes(text):
    """Open MPI adds notes of its own, between lines of dashes."""
    return re.sub(r"^-{70,}\n.*?^-{70,}\n", "", text, flags=re.MULTILINE | re.DOTALL)


def summary_of(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads((Path(folder) / "summary.json").read_text(), parse_constant=refuse)
