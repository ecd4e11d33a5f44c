"""W1 between the two samples of a problem, with its bounds."""

import math
from typing import Any

import numpy as np

from pdemedian.fem.bounds.certificate import Certificate, relative_gap
from pdemedian.fem.driver import claims
from pdemedian.fem.driver.distances.transport import transport
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import Record
from pdemedian.fem.driver.run import Run
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.elements.element import Iterate
from pdemedian.support.parallel import guarded

_BOUNDS = ("lower_bound", "upper_bound", "continuous_lower_bound", "continuous_upper_bound")
_CLAIMS = ("continuous_gap", "guaranteed", "why_not_guaranteed", "converged")


def distance_figures(inputs: Inputs, settings: Settings) -> Record:
    """In the user's units. `inputs` has two samples of equal weight. Collective."""
    geometry = inputs.geometry
    if settings.element_type.proves == "upper":  # their dispersion is half their distance
        summary = Run(inputs, settings).solve().summary
        figures = {key: 2 * float(summary[key]) for key in _BOUNDS}
        figures |= {key: summary[key] for key in _CLAIMS}
        return {"distance": 2 * summary["dispersion"], "solver": "mesh", **figures}

    # Moving only their difference also resolves samples that are nearly the same.
    with guarded(geometry.ranks.comm):
        kind: Any = settings.element_type
        element = kind(geometry)
        source, target = element.loads(inputs.loads).T
        moved = transport(element, source, target, settings)
        flows = np.stack([-moved.flow, moved.flow], axis=1) / 2
        iterate = Iterate(np.outer(moved.potential, [-1, 1]), element.masses, flows)
        half = Certificate(iterate, math.inf, -math.inf, moved.lower_bound / 2, math.inf, math.inf)
        lower = 2 * inputs.bracket((element, half), None).lower
    ends = geometry.unit * np.array([moved.lower_bound, moved.upper_bound, lower, math.inf])
    return {
        "distance": ends[1],
        "solver": "mesh",
        **dict(zip(_BOUNDS, ends.tolist(), strict=True)),
        "continuous_gap": relative_gap(*ends[2:]),
        "guaranteed": not (doubts := claims.why_not_guaranteed(inputs)),
        "why_not_guaranteed": doubts,
        "converged": moved.converged,
    }
