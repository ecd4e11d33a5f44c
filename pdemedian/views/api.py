"""The files that show a median, written from all ranks without gathering it."""

import warnings
from pathlib import Path

from pdemedian.fem.result import Result, part_of
from pdemedian.plots.safely import draw_safely
from pdemedian.plots.scenes import Scene, scenes
from pdemedian.problems.spec import ProblemSpec
from pdemedian.results.names import PICTURE, PIXELS
from pdemedian.support.parallel import on_root
from pdemedian.support.text import FilePath
from pdemedian.views.layouts import layout_of, write_layout


def save_views(
    result: Result, folder: FilePath, problem: ProblemSpec | None = None, *, draw: bool = True
) -> list[str]:
    """Add the picture and the pixels that `pdemedian solve` writes to a saved result. Collective.

    No rank holds a whole field. A view that fails gives a warning, since the result is safe.

    Args:
        result: what `solve` or `median` returned.
        folder: where `result.save` has put it.
        problem: the one that was solved. If its samples are images, maps, scans or values on
            vertices, the median's masses are also written in the format of the first one's file,
            as `median_pixels` or `median_vertices`.
        draw: whether to draw pictures, such as `median.png`.

    Returns:
        Notes that say why a file which one would expect is missing.

    Example:
        >>> problem = pm.read_problem("problem.toml")
        >>> result = pm.solve(problem)
        >>> result.save("views")
        >>> notes = pm.save_views(result, "views", problem)
    """
    comm, part, notes = result.mesh.comm, part_of(result), []

    def draw_on_root(found: list[Scene]) -> None:
        from pdemedian.plots.mesh import draw_scenes  # only rank 0 loads Matplotlib

        draw_scenes(found, part.summary, Path(folder, PICTURE))

    def picture() -> None:
        found = scenes(part)
        part.lead(lambda: draw_on_root(found))

    def pixels() -> None:
        axes = part.points.shape[1]
        layout = on_root(comm, lambda: layout_of(problem, axes, draw=draw) if problem else None)
        if isinstance(layout, str):
            notes.append(layout)
        elif layout is not None:
            values = layout.measure(part)
            part.lead(lambda: write_layout(layout, values, Path(folder)))

    with warnings.catch_warnings(action="ignore" if comm.rank else None):
        if draw:
            draw_safely(picture)
        draw_safely(pixels, PIXELS)
    return notes
