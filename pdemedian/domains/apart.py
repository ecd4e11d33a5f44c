"""Calling gmsh or VTK in a process of its own.

They keep global state, bring their own HDF5, and may crash or exit on a bad file. Apart, they
cannot disturb a session of the user's own, nor leave other ranks waiting.
"""

import importlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_")
# Schedulers send these to the whole job. Whether to stop is for the parent to decide.
_PARENTS_SIGNALS = {signal.SIGTERM, signal.SIGUSR1}


def run_apart(worker: str, stopped: str, *arguments: Any) -> Any:
    """Return `work(folder, *arguments)` of the module `worker`, which gets a scratch folder.

    If its process dies, raise an InputError that begins with `stopped`.
    """
    from pdemedian.support.errors import InputError

    # A library built with MPI must not take itself for a rank of this job.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory(prefix="pdemedian-") as folder:
        answer, log = Path(folder, "answer"), Path(folder, "log")
        Path(folder, "request").write_bytes(pickle.dumps(arguments))
        theirs, ours = os.pipe()
        with os.fdopen(theirs), os.fdopen(ours, "w"), log.open("wb") as errors:
            # The child inherits the mask, so it is safe from its first instant.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, _PARENTS_SIGNALS)
            try:
                child = subprocess.Popen(
                    [sys.executable, "-P", __file__, worker, folder, str(theirs)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=errors,
                    env=environment,
                    pass_fds=[theirs],
                )
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            try:
                child.wait()
            finally:
                child.kill()
                child.wait()
        if child.returncode or not answer.exists():
            last_words = log.read_text(errors="replace").strip()[-300:]
            cause = last_words or "it crashed, ran out of memory, or was told to exit"
            raise InputError(f"{stopped} with status {child.returncode}: {cause}")
        with answer.open("rb") as stream:
            result = pickle.load(stream)
    if isinstance(result, InputError):
        raise result
    return result


def _serve(worker: str, folder: Path, lifeline: int) -> None:
    def end_with_parent() -> None:
        os.read(lifeline, 1)  # returns when the parent's end closes, however it died
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    # The parent's copy of the package, whether or not that is the installed one.
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from pdemedian.support.errors import InputError

    del sys.path[0]
    work = importlib.import_module(f"pdemedian.domains.{worker}").work
    try:
        result = work(folder, *pickle.loads((folder / "request").read_bytes()))
    except InputError as error:
        result = error
    with (folder / "answer").open("wb") as stream:
        pickle.dump(result, stream, protocol=5)


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
