"""Starting from what another element or another mesh has found."""

from dataclasses import replace

from pdemedian.fem.driver.checkpoints import Place
from pdemedian.fem.driver.recovery import Level, Solution
from pdemedian.fem.elements.element import Element, Iterate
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
    place.is_warm, geometry = True, place.inputs.geometry
    sides = [side for side in (level.above, level.below, level.energy_below) if side]
    fields = [
        geometry.from_coarser.fields(own.fields(best.iterate), geometry.unit) for own, best in sides
    ]
    for element, own in zip(place.elements, fields, strict=False):
        # The certifying element has the better potentials, if they are those of this stage.
        near = replace(own, potentials=fields[-1].potentials) if level.stage.is_limit else own
        place.states[element.name] = (
            State(element.iterate(near), solves=level.stage, is_rough=True),
            Work(),
        )
    place.earlier_median = fields[0].density
    return place


def lower_start(level: Level, place: Place, element: Element) -> tuple[State, Work]:
    """For a certifying element: the level's flows and density, and its own last potentials."""
    above, best = level.above
    state, work = place.states.get(element.name) or (None, Work())
    if state is not None and work.iterations + work.starting_steps:
        return state, work
    iterate = element.iterate(above.fields(best.iterate))
    iterate = replace(iterate, potentials=state.iterate.potentials) if state else iterate
    return State(iterate, is_rough=True), work
