"""From a stage's certificate to the figures and fields that users get."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pdemedian.fem.bounds.certificate import kantorovich_bounds, relative_gap, uncrossed
from pdemedian.fem.bounds.continuous import Bracket, Side
from pdemedian.fem.bounds.residual import system_residual
from pdemedian.fem.driver import claims
from pdemedian.fem.driver.distances.transport import transport
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.settings import DEFAULT_TOL, Settings
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.energy import LIMIT, Stage
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.method import INTERRUPTED, Attempt, Choice, Method, Work
from pdemedian.results.formats.summary import plain
from pdemedian.support.arrays import Floats

Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Level:
    """What was found on one mesh."""

    inputs: Inputs
    choice: Choice
    above: Side  # the run's own element
    below: Side | None  # the one that certifies it
    bracket: Bracket
    stages: list[Record]
    hindrance: str  # what stopped the work on it short, if anything
    energy_below: Side | None = None  # short of the limit, what certifies the energy
    energy: Bracket = field(default_factory=Bracket)  # at the limit it is `bracket`
    median_change: float | None = None

    @property
    def stage(self) -> Stage:
        return Stage(float(self.stages[-1]["p"]), self.stages[-1]["eps"])

    def distances(self) -> Floats | None:
        """One figure in each of the bracket's `distances`. Their weighted mean is in it too."""
        ends = self.bracket.distances
        if ends is None:
            return None
        if self.bracket.upper == 0:  # the samples are their own median
            return ends[:, 0]
        # Short of the limit the lower ends belong to another median, and the flows' cost is closer.
        return ends.mean(axis=1) if self.stage.is_limit else ends[:, 1]


@dataclass(frozen=True, eq=False)
class Solution:
    inputs: Inputs
    element: Element
    iterate: Iterate  # of all samples, those of zero weight too
    summary: Record
    indicators: Floats | None  # in the units of the bracket whose width they sum to


def stage_record(method: Method, attempt: Attempt) -> Record:
    """A stage's figures: lengths in the user's units, energies scaled. Collective."""
    problem, element, best = method.problem, method.problem.element, attempt.best
    potentials, unit = best.iterate.potentials, element.geometry.unit
    distances = element.gradient.integrate(lengths(element.mean_flows(best.iterate.flows)))
    residual = best.error
    if method.choice.gradient_energy is None:
        residual = system_residual(problem, method.laplace, attempt.stage, best.iterate)
    steepest = element.gradient.lengths(potentials).max(initial=0.0)
    record = {
        "p": attempt.stage.p,
        "eps": attempt.stage.eps,
        "tol": attempt.tol,
        "converged": attempt.converged,
        "status": attempt.hindrance or claims.CONVERGED,
        "dispersion": unit * float(problem.weights @ distances),
        "lower_bound": unit * best.lower_bound,
        "upper_bound": unit * best.upper_bound,
        "gap": relative_gap(best.lower_bound, best.upper_bound, element.smallest_scale),
        "energy": best.energy,
        "energy_lower_bound": best.energy_lower_bound,
        "fenchel_gap": best.error,
        "residual": residual,
        "largest_gradient": element.ranks.max(steepest),
        "largest_violation": unit * element.ranks.max(problem.mean(potentials).max(initial=0.0)),
        **asdict(attempt.work),
    }
    return plain(record)


def bracket_record(level: Level) -> Record:
    unit, bracket, weights = level.inputs.geometry.unit, level.bracket, level.inputs.weights
    distances, estimate = level.distances(), level.stages[-1]["dispersion"]
    energy = {
        "continuous_energy_lower_bound": level.energy.lower,
        "continuous_energy_upper_bound": level.energy.upper,
        "continuous_energy_gap": level.energy.gap,
        "median_error_bound": level.energy.median_error,
        "flow_error_bound": level.energy.flow_error,
        "median_change": level.median_change,
    }
    return {
        "dispersion": estimate if distances is None else unit * weights[weights > 0] @ distances,
        "continuous_lower_bound": unit * bracket.lower,
        "continuous_upper_bound": unit * bracket.upper,
        "continuous_gap": bracket.gap,
        **energy,
    }


def total_work(records: list[Record]) -> Record:
    return {name: sum(record[name] for record in records) for name in asdict(Work())}


def solution_of(level: Level, settings: Settings, figures: Record) -> Solution:
    """With the samples of zero weight, and with `figures` over the summary. Collective."""
    (element, best), inputs = level.above, level.inputs
    certificates = [side[1] for side in (level.above, level.below, level.energy_below) if side]
    # An earlier stage's bracket is that of another problem.
    is_last = level.stage == settings.schedule[-1]
    status = claims.verdict(
        settings, level.energy if is_last else None, certificates, level.hindrance
    )
    loads, weights, found = element.loads(inputs.loads), inputs.weights, best.iterate
    median = np.pad(element.masses * found.density, (0, len(loads) - element.sites.size))
    potentials = np.zeros_like(loads)
    flows = np.zeros((element.cones.size, len(weights), element.gradient.width))
    potentials[:, weights > 0], flows[:, weights > 0] = found.potentials, found.flows
    for i in np.flatnonzero(weights == 0):
        moved = transport(element, median, loads[:, i], settings, hurry=status == INTERRUPTED)
        potentials[:, i], flows[:, i] = moved.potential, moved.flow
        if status == claims.CONVERGED and not moved.converged:
            status = "the distance to a sample of zero weight did not converge"

    distances = element.gradient.integrate(lengths(element.mean_flows(flows)))
    at_least = kantorovich_bounds(element, element.levelled(potentials), loads - median[:, None])
    if best.upper_bound < np.inf:
        at_least = uncrossed(at_least, distances, element.reach)
    summary = {
        **level.stages[-1],
        "converged": status == claims.CONVERGED,
        "status": status,
        **bracket_record(level),
        "element": element.name,
        "certified": level.below is not None,
        "degree": settings.degree,
        "accuracy": settings.accuracy,
        "median_accuracy": settings.median_accuracy,
        "method": level.choice.method,
        "linear_solver": level.choice.linear_solver,
        "why_this_method": level.choice.reason,
        "distances": inputs.geometry.unit * distances,
        "distance_lower_bounds": inputs.geometry.unit * at_least,
        **description(inputs, settings, level.stage if level.energy_below else LIMIT),
        "stages": level.stages,
        "petsc_options": {name: str(value) for name, value in level.choice.options.items()},
        **figures,
    }
    if (within := level.distances()) is not None:
        ends = np.tile([0, np.inf], (len(weights), 1))
        ends[weights > 0] = level.bracket.distances
        summary["continuous_distances"] = inputs.geometry.unit * ends
        summary["distances"][weights > 0] = inputs.geometry.unit * within
    elif any(sample.is_atomic for sample in inputs.loads.moments):
        geometry = inputs.geometry
        cell = geometry.cheapest * (geometry.measure / geometry.cells.total) ** (
            1 / geometry.dimension
        )
        if 0 < best.upper_bound < cell:
            summary["notes"].append(
                "the points are closer than a cell is wide, so the dispersion may be far too low: "
                "give an accuracy"
            )
    iterate = Iterate(potentials, found.density, flows)
    indicators = (level.energy if settings.refines else level.bracket).indicators
    if indicators is not None and (level.stage.is_limit or not settings.refines):
        indicators = inputs.geometry.unit * indicators
    return Solution(inputs, element, iterate, summary, indicators)


def description(inputs: Inputs, settings: Settings, stage: Stage = LIMIT) -> Record:
    """What a summary says of the problem. Collective."""
    geometry, loads = inputs.geometry, inputs.loads
    notes, doubts = list(map(str, claims.notes(inputs))), claims.why_not_guaranteed(inputs, stage)
    if geometry.metric.spread is not None:
        taken = "greatest" if inputs.at_dearest else "mean"
        notes.append(f"the cost varies inside cells: each is solved with its {taken}")
    if geometry.is_surface:
        kind = "surface" if geometry.dimension == 2 else "curve"
        notes.append(f"the domain is a {kind}: distances are shortest paths along it")
    elif not geometry.convex:
        notes.append("the domain is not convex: distances are shortest paths inside it")
    if (lack := claims.infinite_energy(inputs, stage)) is not None:
        notes.append(lack)
    if settings.gradient_energy is not None:
        notes.append("the energy is the user's own: tol applies to the relative residual")
    if settings.refines and settings.tol < DEFAULT_TOL:
        notes.append("tol is not used: accuracy gives each level its own")
    return {
        "weights": inputs.weights,
        "names": loads.names,
        "mass_outside": [m.outside * (m.outside > 1e-12) for m in loads.moments],
        "guaranteed": not doubts,
        "why_not_guaranteed": doubts,
        "nodes": geometry.nodes.total,
        "cells": geometry.cells.total,
        "dimension": geometry.dimension,
        "convex": geometry.convex,
        "length_scale": geometry.length_scale,
        "scaled_measure": geometry.measure,
        "cost_scale": None if geometry.cost is None else geometry.cost_scale,
        "ranks": geometry.ranks.comm.size,
        "notes": notes,
    }
