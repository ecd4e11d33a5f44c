"""One run at a time in a folder, or on a checkpoint.

The lock is the kernel's, on an open file, so it ends with its process however that ends.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdemedian.support.errors import InputError

_PATIENCE_SECONDS = 0.5  # a run that is leaving holds even a shared lock alone for a moment


@contextmanager
def locked(folder: Path, part: str = "", *, shared: bool = False) -> Iterator[None]:
    """Hold `folder`, or only a named `part` of it. Where locks do not work, go on without one."""
    path = folder / f".pdemedian{'-' if part else ''}{part}.lock"
    with suppress(OSError):  # whoever writes there will report it
        folder.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            descriptor = _acquire(path, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
            break
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise InputError(
                    f"{folder}: another run is using {part or 'this folder'}: "
                    "wait until it ends, or choose another output"
                ) from None
            time.sleep(0.02)
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):  # the last to leave removes the file
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if _is_at(descriptor, path):
                    path.unlink()
            os.close(descriptor)


def _acquire(path: Path, mode: int) -> int | None:
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except OSError:
            return None
        try:
            fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
            if _is_at(descriptor, path):  # else its last holder has just removed it
                return descriptor
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # Lustre and NFS may be mounted without locks
            os.close(descriptor)
            return None
        os.close(descriptor)


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
