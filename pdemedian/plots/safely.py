"""Pictures come after the result is stored, and must not cost it."""

import importlib
import warnings
from collections.abc import Callable
from pathlib import Path

from pdemedian.results.saved import SavedResult


def draw(result: SavedResult, path: Path) -> None:
    """By the module of its kind. Only this call loads Matplotlib."""
    importlib.import_module(f"pdemedian.plots.{result.summary['kind']}").draw(result, path)


def draw_safely(action: Callable[[], object], what: str = "its picture") -> None:
    try:
        action()
    except Exception as error:
        warnings.warn(f"the result is saved, but {what} failed: {error}", stacklevel=2)
