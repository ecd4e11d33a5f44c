"""The two words that users trust, `converged` and `guaranteed`. Nothing else decides them."""

import math

from pdemedian.fem.bounds.certificate import Certificate
from pdemedian.fem.bounds.continuous import Bracket
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.errors import Caveat

CONVERGED = "converged"


def verdict(
    settings: Settings, bracket: Bracket | None, certificates: list[Certificate], hindrance: str
) -> str:
    """A run's status, from its final figures. `hindrance` is what stopped it short, if anything."""
    if settings.accuracy is not None and bracket is not None:
        gap, wanted, is_whole = bracket.gap, settings.accuracy, True
    else:
        errors = (x.error if not math.isnan(x.error) else math.inf for x in certificates)
        gap, wanted, is_whole = max(errors), settings.tol, not hindrance
    if gap <= wanted and is_whole:
        return CONVERGED
    return hindrance or f"the gap is {gap:.1e}, and not {wanted:g}"


def notes(inputs: Inputs) -> list[str]:
    """What was done to the domain and the samples."""
    samples = zip(inputs.loads.names, inputs.loads.moments, strict=True)
    own = [f"{name}: {sample.note}" for name, sample in samples if sample.note]
    return [*inputs.notes, *inputs.geometry.notes, *own]


def why_not_guaranteed(inputs: Inputs) -> list[str]:
    """Each reason why the continuous bracket is not proved for the problem that was posed."""
    geometry, reasons = (
        inputs.geometry,
        [note for note in notes(inputs) if isinstance(note, Caveat)],
    )
    samples = zip(inputs.loads.names, inputs.loads.moments, inputs.weights, strict=True)
    active = [(name, sample) for name, sample, weight in samples if weight > 0]
    if names := [name for name, sample in active if sample.doubts is not None]:
        reasons.append(Caveat(f"the error of quadrature is only estimated, for {_listed(names)}"))
    for name, sample in active:
        if not sample.exact and sample.doubts is None:
            change = sample.note or "it was fitted to the mesh, by an amount that is not bounded"
            reasons.append(Caveat(f"{name}: {change}"))
    if geometry.cost_is == "estimated":
        reasons.append(Caveat("the cost's range in each cell is only estimated"))
    if geometry.outline is not None and not _holds_on_outline(inputs, [x for _, x in active]):
        reasons.append(Caveat(_polytope(inputs)))
    return [str(reason) for reason in reasons]


def _holds_on_outline(inputs: Inputs, samples: list[Moments]) -> bool:
    geometry = inputs.geometry
    if geometry.cost_is != "uniform":
        return False
    if not geometry.is_surface:  # both are convex, so their shortest paths are the same
        return not any(sample.spills for sample in samples)
    # The bracket has been stretched to the sphere, but only points keep their masses on the way.
    is_isotropic = geometry.cost is None or geometry.cost.ndim == 1
    are_points = all(sample.is_atomic for sample in samples)
    return geometry.outline.is_posed and is_isotropic and are_points


def _polytope(inputs: Inputs) -> str:
    geometry = inputs.geometry
    kind = "polygon" if geometry.axes == 2 else "polyhedron"
    text = f"the {geometry.outline.name} is meshed as a {kind}, which refinement keeps"
    lost = (
        1 - geometry.measure * geometry.length_scale**geometry.dimension / geometry.outline.measure
    )
    if geometry.outline.is_posed and not geometry.is_surface:
        text += f": it lacks {lost:.2%} of the {'area' if geometry.axes == 2 else 'volume'}"
    return text + ". A smaller size brings it closer"


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more"
