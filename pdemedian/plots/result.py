"""Drawing a saved result of any kind."""

import importlib
import os
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase

from pdemedian.results.saved import SavedResult
from pdemedian.support.errors import InputError

_KINDS = ("mesh", "grid", "line", "compare", "distance")


def plot(result: SavedResult, path: str | os.PathLike[str]) -> None:
    """Draw what `load` or `Result.gather` returned, in the format that the file's suffix names.

    Needs no display and no DOLFINx. Raises InputError for an unknown suffix, or if `path` is a file
    that pdemedian did not write.
    """
    path = Path(path)
    if not isinstance(result, SavedResult) or result.summary.get("kind") not in _KINDS:
        raise InputError("there is nothing to draw: plot takes what load or Result.gather returns")
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: not a kind of picture: use .png, .pdf or .svg")
    try:
        importlib.import_module(f"pdemedian.plots.{result.summary['kind']}").draw(result, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the picture: {error.strerror}") from None
