"""`summary.json`: strict JSON with a format version."""

import importlib.metadata
import json
import math
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pdemedian.support.errors import InputError
from pdemedian.version import __version__

FORMAT = 1

_LIBRARIES = ("numpy", "scipy", "numba", "ot", "dolfinx", "petsc4py", "mpi4py")


def versions() -> dict[str, str]:
    """The versions of the package, of Python and of the numerical libraries that are loaded."""
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if sys.modules.get(name)}
    with suppress(importlib.metadata.PackageNotFoundError):  # gmsh runs in a process of its own
        loaded["gmsh"] = importlib.metadata.version("gmsh")
    return {"pdemedian": __version__, "python": platform.python_version(), **loaded}


def plain(value: Any) -> Any:
    """Convert to what strict JSON holds: infinity becomes "inf" and NaN becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, Path) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def check_format(record: Any, newest: int, path: Path) -> None:
    """Refuse a record that has no format version, or one that this release cannot read."""
    version = record.get("format") if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: not a pdemedian file: it has no valid format version")
    if version > newest:
        raise InputError(
            f"{path}: format {version} is newer than pdemedian {__version__} reads "
            f"(up to format {newest}): upgrade pdemedian"
        )


def read_record(path: Path, newest: int = FORMAT) -> dict[str, Any]:
    """Read one of the package's JSON files and check its format version."""
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged: {error}") from None
    check_format(record, newest, path)
    return record
