"""The two words that users trust, `converged` and `guaranteed`. Nothing else decides them."""

import math

from pdemedian.fem.bounds.certificate import Certificate
from pdemedian.fem.bounds.continuous import Bracket
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.elements.carrying import has_finite_energy
from pdemedian.fem.energy import LIMIT, Stage
from pdemedian.fem.loads.moments import Moments
from pdemedian.support.errors import Caveat

CONVERGED = "converged"
_ROUNDING = 1e-9  # of the domain's size


def verdict(
    settings: Settings, bracket: Bracket | None, certificates: list[Certificate], hindrance: str
) -> str:
    """A run's status, from its final figures. `hindrance` is what stopped it short, if anything."""
    if settings.refines and bracket is not None:
        gap, wanted, is_whole = bracket.gap, wanted_gap(settings, bracket), True
    else:
        errors = (x.error if not math.isnan(x.error) else math.inf for x in certificates)
        gap, wanted, is_whole = max(errors), settings.tol, not hindrance
    if gap <= wanted and is_whole:
        return CONVERGED
    return hindrance or f"the gap is {gap:.1e}, and not {wanted:g}"


def wanted_gap(settings: Settings, energy: Bracket) -> float:
    """The gap of the `energy` that meets both accuracies."""
    gaps = [
        settings.accuracy,
        settings.median_accuracy and energy.median_unit * settings.median_accuracy**2,
    ]
    return min(gap for gap in gaps if gap is not None)


def infinite_energy(inputs: Inputs, stage: Stage) -> str | None:
    """Why the continuous energy has no upper bound, if it has none."""
    d, samples = (
        inputs.geometry.dimension,
        zip(inputs.loads.names, inputs.loads.moments, inputs.weights, strict=True),
    )
    singular = [name for name, sample, weight in samples if weight > 0 and sample.squares is None]
    if has_finite_energy(d, stage.law.q) or not singular:
        return None
    return (
        f"{singular[0]} has no density, and points have no finite energy at p ≤ {d}: "
        f"the energy and the median can be bounded only for p > {d}"
    )


def notes(inputs: Inputs) -> list[str]:
    """What was done to the domain and the samples."""
    samples = zip(inputs.loads.names, inputs.loads.moments, strict=True)
    own = [f"{name}: {sample.note}" for name, sample in samples if sample.note]
    return [*inputs.notes, *inputs.geometry.notes, *own]


def why_not_guaranteed(inputs: Inputs, stage: Stage = LIMIT) -> list[str]:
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
    # Short of the limit, flows spread over the whole domain, and moving a point has no fixed price.
    holds = (
        stage.is_limit and geometry.outline and _holds_on_outline(inputs, [x for _, x in active])
    )
    if geometry.outline is not None and not holds:
        reasons.append(Caveat(_polytope(inputs)))
    if not stage.is_limit and (
        names := [name for name, x in active if x.exact and x.slack > _ROUNDING]
    ):
        reasons.append(Caveat(f"the energy's bracket only estimates the moves of {_listed(names)}"))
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
    names = [name.rpartition(".toml, ")[2] for name in names]  # less their problem file
    return ", ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more"
