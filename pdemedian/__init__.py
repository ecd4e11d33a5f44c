"""Wasserstein medians by finite elements, with a bound on the error.

The names in `__all__`, and those of `pdemedian.reference`, are the public interface. Each is
imported on first use, so that `load` needs only NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pdemedian.support.errors import InputError, InputWarning
from pdemedian.support.machine import launch
from pdemedian.version import __version__

if TYPE_CHECKING:  # "as" tells type checkers that the name is exported
    from pdemedian import reference as reference
    from pdemedian.choice.distance import distance as distance
    from pdemedian.choice.distances import distances as distances
    from pdemedian.choice.median import median as median
    from pdemedian.fem.api import make_mesh as make_mesh
    from pdemedian.fem.api import read_mesh as read_mesh
    from pdemedian.fem.api import solve as solve
    from pdemedian.fem.result import Result as Result
    from pdemedian.plots.result import plot as plot
    from pdemedian.problems.cases import case as case
    from pdemedian.problems.files import read_problem as read_problem
    from pdemedian.results.saved import SavedResult as SavedResult
    from pdemedian.results.saved import load as load
    from pdemedian.samples.files import read_samples as read_samples
    from pdemedian.samples.formulas.formula import Formula as Formula
    from pdemedian.samples.images.files import read_image as read_image
    from pdemedian.samples.kinds import Image as Image
    from pdemedian.samples.kinds import Points as Points
    from pdemedian.samples.tables.points import read_points as read_points
    from pdemedian.studies.api import study as study
    from pdemedian.studies.compare import compare as compare
    from pdemedian.views.api import save_views as save_views

_HOMES = {
    "choice.distance": ("distance",),
    "choice.distances": ("distances",),
    "choice.median": ("median",),
    "fem.api": ("make_mesh", "read_mesh", "solve"),
    "fem.result": ("Result",),
    "plots.result": ("plot",),
    "results.saved": ("SavedResult", "load"),
    "samples.files": ("read_samples",),
    "samples.formulas.formula": ("Formula",),
    "samples.images.files": ("read_image",),
    "samples.kinds": ("Image", "Points"),
    "samples.tables.points": ("read_points",),
    "studies.api": ("study",),
    "studies.compare": ("compare",),
    "views.api": ("save_views",),
    "problems.cases": ("case",),
    "problems.files": ("read_problem",),
}
__all__ = ["InputError", "InputWarning", "__version__"]
__all__ += [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    if name == "reference":
        return importlib.import_module(f"{__name__}.reference")
    for home, names in _HOMES.items():
        if name in names:
            if home.startswith(("choice.", "studies.")):  # they use MPI before they load `fem`
                launch.start_mpi()
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "reference"]
