"""Starting from what another element or another mesh has found."""

from dataclasses import replace

from pdemedian.fem.driver.checkpoints import Place
from pdemedian.fem.driver.recovery import Level, Solution
from pdemedian.fem.elements.element import Iterate
from pdemedian.fem.energy import Stage
from pdemedian.fem.geometry.transfer import find_transfer
from pdemedian.fem.methods.method import State, Work
from pdemedian.support.errors import InputError


def start_from(start: Solution, place: Place) -> Place:
    """Give `place` the state that a user's `start` stands for. Collective."""
    weights, element = place.inputs.weights, place.elements[0]
    if (count := len(start.inputs.weights)) != len(weights):
        raise InputError(f"start has {count} samples, and this problem has {len(weights)}")
    transfer = find_transfer(start.inputs.geometry, place.inputs.geometry)
    if transfer is None:
        raise InputError("start must be a result on this mesh, or on one that it was refined from")
    near, active = start.iterate, weights > 0
    near = Iterate(near.potentials[:, active], near.density, near.flows[:, active])
    iterate = element.iterate(transfer.fields(start.element.fields(near), element.geometry.unit))
    solves = Stage(float(start.summary["p"]), start.summary["eps"])
    place.states[element.name] = State(iterate, solves=solves), Work()
    place.is_warm = solves.is_limit and start.element.name == element.name
    return place


def carry(level: Level, place: Place) -> Place:
    """Give `place` the states of the `level` that it was refined from. Collective."""
    place.is_warm = True
    transfer, last = place.inputs.geometry.from_coarser, level.stages[-1]
    sides, unit = [level.above, level.below][: len(place.elements)], place.inputs.geometry.unit
    fields = [transfer.fields(side[0].fields(side[1].iterate), unit) for side in sides if side]
    solves = Stage(float(last["p"]), last["eps"])
    for element, own in zip(place.elements, fields, strict=True):
        # The certifying element has the better potentials, if they are those of this stage.
        near = replace(own, potentials=fields[-1].potentials) if solves.is_limit else own
        place.states[element.name] = State(element.iterate(near), solves=solves), Work()
    return place


def lower_start(level: Level, place: Place) -> tuple[State, Work]:
    """For the certifying element: the level's flows and density, and its own last potentials."""
    (above, best), element = level.above, place.elements[1]
    state, work = place.states.get(element.name) or (None, Work())
    if state is not None and work.iterations + work.starting_steps:
        return state, work
    iterate = element.iterate(above.fields(best.iterate))
    return State(replace(iterate, potentials=state.iterate.potentials) if state else iterate), work
