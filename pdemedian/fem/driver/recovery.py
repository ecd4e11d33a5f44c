"""From a stage's certificate to the figures and fields that users get."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pdemedian.fem.bounds.certificate import kantorovich_bounds, relative_gap, uncrossed
from pdemedian.fem.bounds.residual import system_residual
from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.driver.transport import transport
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.linalg.gradient import lengths
from pdemedian.fem.methods.method import Attempt, Method
from pdemedian.fem.problem import Problem

_LIGHTEST_TO_SHIFT = 1e-6  # a lighter sample would get a shift that swamps its digits


def stage_record(problem: Problem, attempt: Attempt) -> dict[str, Any]:
    """A stage's figures: lengths in the user's units, energies scaled. Collective."""
    element, best = problem.element, attempt.best
    potentials, unit = best.iterate.potentials, element.geometry.length_scale
    distances = element.gradient.integrate(lengths(best.iterate.flows))
    return {
        "p": attempt.stage.p,
        "eps": attempt.stage.eps,
        "converged": attempt.converged,
        "status": attempt.status,
        "dispersion": unit * float(problem.weights @ distances),
        "lower_bound": unit * best.lower_bound,
        "upper_bound": unit * best.upper_bound,
        "gap": relative_gap(best.lower_bound, best.upper_bound),
        "energy": best.energy,
        "energy_lower_bound": best.energy_lower_bound,
        "fenchel_gap": best.error,
        "largest_gradient": element.ranks.max(
            element.gradient.lengths(potentials).max(initial=0.0)
        ),
        "largest_violation": unit * element.ranks.max(problem.mean(potentials).max(initial=0.0)),
        **asdict(attempt.work),
    }


def recover(
    method: Method, attempt: Attempt, inputs: Inputs, settings: Settings
) -> tuple[Iterate, dict[str, Any]]:
    """The iterate for all samples, those of zero weight too, and its figures. Collective."""
    element, found = method.problem.element, attempt.best.iterate
    loads, weights, figures = inputs.loads.nodal, inputs.weights, {}
    median = np.pad(element.masses * found.density, (0, len(loads) - element.sites.size))
    potentials = np.zeros_like(loads)
    flows = np.zeros((element.cones.size, len(weights), element.gradient.width))
    potentials[:, weights > 0], flows[:, weights > 0] = found.potentials, found.flows
    for i in np.flatnonzero(weights == 0):
        moved = transport(element, median, loads[:, i], settings, hurry=attempt.interrupted)
        potentials[:, i], flows[:, i] = moved.potential, moved.flow
        if attempt.converged and not moved.converged:
            figures["status"] = "the distance to a sample of zero weight did not converge"

    # The paper's normalisation: ∫u_i = 0 for all but the last, which keeps Σλu as it is.
    shifts = element.sites.sum(potentials, element.masses) / element.measure
    last = np.flatnonzero(weights > _LIGHTEST_TO_SHIFT)[-1]
    shifts[last] -= weights @ shifts / weights[last]
    potentials -= shifts

    distances = element.gradient.integrate(lengths(flows))
    at_least = kantorovich_bounds(element, potentials, loads - median[:, None])
    if attempt.best.upper_bound < np.inf:
        at_least = uncrossed(at_least, distances, element.reach)
    residual, unit = attempt.best.error, element.geometry.length_scale
    if settings.gradient_energy is None:
        residual = system_residual(method.problem, method.laplace, attempt.stage, found)
    return Iterate(potentials, found.density, flows), {
        **figures,
        "distances": unit * distances,
        "distance_lower_bounds": unit * at_least,
        "residual": residual,
    }


def description(inputs: Inputs, settings: Settings) -> dict[str, Any]:
    """What a summary says of the problem. Collective."""
    geometry, loads = inputs.geometry, inputs.loads
    notes = [*geometry.notes, *loads.notes]
    if geometry.is_surface:
        kind = "surface" if geometry.dimension == 2 else "curve"
        notes.append(f"the domain is a {kind}: distances are shortest paths along it")
    elif not geometry.convex:
        notes.append("the domain is not convex: distances are shortest paths inside it")
    if settings.gradient_energy is not None:
        notes.append("the energy is the user's own: tol applies to the relative residual")
    return {
        "tol": settings.tol,
        "weights": inputs.weights,
        "names": loads.names,
        "mass_outside": loads.mass_outside,
        "guaranteed": loads.exact,
        "nodes": geometry.nodes.total,
        "cells": geometry.cells.total,
        "dimension": geometry.dimension,
        "convex": geometry.convex,
        "length_scale": geometry.length_scale,
        "ranks": geometry.ranks.comm.size,
        "notes": notes,
    }
