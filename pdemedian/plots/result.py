"""Drawing a saved result of any kind."""

import os
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase

from pdemedian.plots.safely import draw
from pdemedian.results.folders.folder import commit, discard, partial_name
from pdemedian.results.folders.ownership import require_no_input
from pdemedian.results.saved import SavedResult
from pdemedian.support.errors import InputError

_KINDS = ("mesh", "grid", "line", "compare", "distance")


def plot(result: SavedResult, path: str | os.PathLike[str]) -> None:
    """Draw a result to a file. Needs no display and no DOLFINx. Not collective.

    Args:
        result: what `load`, `Result.gather`, `distances`, `compare`, `grid_median` or `line_median`
            returned.
        path: the picture, in the format that its suffix names. A file there is replaced.

    Raises:
        InputError: if `path` is one of the result's inputs, or has an unknown suffix.

    Example:
        >>> pm.plot(pm.load("out"), "median.pdf")
    """
    path = Path(path)
    if not isinstance(result, SavedResult) or result.summary.get("kind") not in _KINDS:
        raise InputError("there is nothing to draw: plot takes what load or Result.gather returns")
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: not a kind of picture: use .png, .pdf or .svg")
    partial = partial_name(path)
    try:
        require_no_input(path, result.summary.get("inputs", {}).values())
        draw(result, partial)
        commit(partial, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the picture: {error.strerror}") from None
    finally:
        discard(partial)
