"""One distance, as a number that carries its bounds."""

import warnings
from collections.abc import Mapping
from typing import Any

from pdemedian.results.brackets import bracket


class Distance(float):
    """W1 in the domain's unit of length. `distance` returns it.

    Attributes:
        solver: what found it: "grid", "mesh" or "pot".
        continuous_lower_bound, continuous_upper_bound, continuous_gap: the bracket of the true W1,
            and its relative width. On a mesh it has both ends only with `certify` or an `accuracy`.
        lower_bound, upper_bound: on a mesh, the bracket of W1 on that mesh, with its element.
            Otherwise they are the true one's.
        guaranteed: whether the true one's is proved. If not, `why_not_guaranteed` has the reasons.
        converged: whether the tolerance or the accuracy was met.
    """

    solver: str
    lower_bound: float
    upper_bound: float
    continuous_lower_bound: float
    continuous_upper_bound: float
    continuous_gap: float
    guaranteed: bool
    why_not_guaranteed: list[str]
    converged: bool


def distance_of(figures: Mapping[str, Any], *, is_certified: bool, depth: int) -> Distance:
    """Warns, `depth` calls above this one, if it did not converge."""
    value = Distance(figures["distance"])
    for key, kind in Distance.__annotations__.items():  # a summary holds "inf" as text
        setattr(value, key, float(figures[key]) if kind is float else figures[key])
    if not value.converged:
        kind = "continuous_" if is_certified else ""
        ends = bracket(figures[f"{kind}lower_bound"], figures[f"{kind}upper_bound"])
        why = f" ({figures['status']})" if "status" in figures else ""
        message = f"W1 did not converge{why}: it lies in {ends}"
        warnings.warn(message, RuntimeWarning, stacklevel=depth + 1)
    return value
