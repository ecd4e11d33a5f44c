"""Libraries that only an extra installs."""

import importlib
from typing import Any

from pdemedian.support.errors import InputError


def map_library(module: str, name: object) -> Any:
    """A module of the extra `maps`, which the input `name` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{name}: reading a map needs {module} ({error}). "
            "In the pdemedian checkout, run: pip install '.[maps]'"
        ) from None
