"""Wasserstein medians by finite elements, with a bound on the error.

The names in `__all__`, and those of `pdemedian.reference`, are the public interface. Each is
imported on first use, so that `load` needs only NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pdemedian.support.errors import InputError, InputWarning
from pdemedian.version import __version__

if TYPE_CHECKING:
    from pdemedian.fem.api import distance, make_mesh, read_mesh, solve
    from pdemedian.fem.result import Result
    from pdemedian.plots.result import plot
    from pdemedian.problems.cases import case
    from pdemedian.problems.files import read_problem
    from pdemedian.results.saved import SavedResult, load
    from pdemedian.samples.formulas import Formula
    from pdemedian.samples.images import read_image
    from pdemedian.samples.kinds import Image, Points
    from pdemedian.samples.points import read_points
    from pdemedian.studies.api import study

__all__ = [
    "Formula",
    "Image",
    "InputError",
    "InputWarning",
    "Points",
    "Result",
    "SavedResult",
    "__version__",
    "case",
    "distance",
    "load",
    "make_mesh",
    "plot",
    "read_image",
    "read_mesh",
    "read_points",
    "read_problem",
    "solve",
    "study",
]

_HOMES = {
    "fem.api": ("distance", "make_mesh", "read_mesh", "solve"),
    "fem.result": ("Result",),
    "plots.result": ("plot",),
    "results.saved": ("SavedResult", "load"),
    "samples.formulas": ("Formula",),
    "samples.images": ("read_image",),
    "samples.kinds": ("Image", "Points"),
    "samples.points": ("read_points",),
    "studies.api": ("study",),
    "problems.cases": ("case",),
    "problems.files": ("read_problem",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
