"""Saving where a run stands, and taking it up again only for the same problem."""

import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import Record
from pdemedian.fem.driver.settings import Settings
from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.fem.energy import Energy, Stage
from pdemedian.fem.geometry.polynomials import Piecewise
from pdemedian.fem.geometry.refinement import Cuts
from pdemedian.fem.linalg.form_cache import compiled
from pdemedian.fem.linalg.layout import Layout
from pdemedian.fem.methods.method import State, Work
from pdemedian.results.formats.checkpoint import read_arrays, read_header, write_checkpoint
from pdemedian.results.formats.summary import plain
from pdemedian.support.arrays import Floats, Mask
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import on_root

_SAME = 1e-9  # loads and sums differ by rounding between numbers of ranks
_ITERATE = {"unknowns": "potentials", "sites": "density", "cones": "flows"}
_FORMAT_1_ROWS = {"unknowns": "nodes", "sites": "nodes", "cones": "cells"}


@dataclass(eq=False)
class Place:
    """Where a run stands: on which mesh, after which stages, and with which states."""

    inputs: Inputs
    elements: list[Element]  # the run's own, then those that certify its dispersion and its energy
    states: dict[str, tuple[State, Work]] = field(default_factory=dict)  # by element
    stages: list[Record] = field(default_factory=list)
    levels: list[Record] = field(default_factory=list)
    is_warm: bool = False  # whether the states are nearly right, as those of the level below are
    marks: list[tuple[Layout, Mask]] = field(default_factory=list)  # of each refinement so far
    is_start: bool = False  # whether it only starts a finer mesh, and so needs no checkpoint
    earlier_median: Piecewise | None = None  # that of the level below
    started: float = field(default_factory=time.perf_counter)

    @classmethod
    def on(cls, inputs: Inputs, settings: Settings) -> "Place":
        own, short = settings.element_type, [x for x in settings.schedule if not x.is_limit]
        kinds: list[Any] = [own, *[own.certifier] * settings.certify]
        if settings.certify and short:
            kinds.append(own.energy_certifier(all(stage.eps > 0 for stage in short)))
        return cls(inputs, [kind(inputs.geometry) for kind in kinds])


class Checkpoints:
    """For a run that begins with `inputs`. All methods are collective."""

    def __init__(self, path: Path, inputs: Inputs, settings: Settings) -> None:
        self._path, self._inputs, self._settings = path, inputs, settings
        geometry, self._active = inputs.geometry, inputs.weights > 0
        self._identity = {
            "mesh": [geometry.nodes.total, geometry.cells.total, *geometry.metric.slopes.shape[1:]],
            "weights": inputs.weights[self._active].tolist(),
            "length_scale": geometry.length_scale,
            "schedule": [[stage.p, stage.eps] for stage in settings.schedule],
            "energy": _energy_values(inputs, settings),
        }
        self._energy_name = getattr(settings.gradient_energy, "__name__", "p-Laplace")

    def save(self, place: Place) -> None:
        layouts, arrays, states = self._layouts(place), self._problem_arrays(), {}
        for level, (_, marked) in enumerate(place.marks):
            arrays[f"level {level}"] = {"marked": marked.astype(float)}
        for name, (state, work) in place.states.items():
            states[name] = {"method": state.method, "numbers": state.numbers, "work": asdict(work)}
            for kind, field_name in _ITERATE.items():
                own = {field_name: getattr(state.iterate, field_name)}
                arrays[f"{name} {kind}"] = own | state.arrays.get(kind, {})
        owned = {
            rows: {name: values[: layouts[rows].owned] for name, values in named.items()}
            for rows, named in arrays.items()
        }
        header = {
            "problem": self._identity,
            "energy": self._energy_name,
            "element": self._settings.element,
            "degree": self._settings.degree,
            "refinements": len(place.marks),
            "levels": place.levels,
            "finished": place.stages,
            "states": states,
        }
        orders = {rows: layouts[rows].order for rows in arrays}
        write_checkpoint(self._inputs.geometry.ranks.comm, self._path, header, owned, orders)

    def load(self) -> Place | None:
        inputs, geometry, path = self._inputs, self._inputs.geometry, self._path
        header = on_root(geometry.ranks.comm, lambda: read_header(path) if path.exists() else None)
        if header is None:
            return None
        if is_first_format := header["format"] == 1:
            own = {key: header[key] for key in ("method", "numbers", "work")}
            header |= {"element": "lagrange", "refinements": 0, "levels": []}
            header["states"] = {header["element"]: own}
        self._check(header)

        marks = []
        for level in range(header["refinements"]):
            rows, cells = f"level {level}", inputs.geometry.cells
            marks.append((cells, self._read(header, {rows: cells})[rows]["marked"] > 0))
            inputs = inputs.on(Cuts(inputs.geometry).refine(marks[-1][1]))
        place = Place.on(inputs, self._settings)
        place.stages, place.levels, place.marks = header["finished"], header["levels"], marks
        place.is_warm = bool(marks)
        arrays = self._read(header, self._layouts(place))
        for name in (
            element.name for element in place.elements if element.name in header["states"]
        ):
            rows_of = _FORMAT_1_ROWS if is_first_format else {k: f"{name} {k}" for k in _ITERATE}
            named, saved = {k: arrays[rows] for k, rows in rows_of.items()}, header["states"][name]
            iterate = Iterate(*(named[kind][field_name] for kind, field_name in _ITERATE.items()))
            is_carried = bool(marks) and not saved["work"]["seconds"]
            state = State(iterate, saved["method"], named, saved["numbers"], is_rough=is_carried)
            place.states[name] = state, Work(**saved["work"])
            if is_first_format and self._identity["energy"]:  # it knew the energy by name alone
                place.stages, place.states[name] = [], (State(iterate), Work())
        return place

    def _check(self, header: dict[str, Any]) -> None:
        geometry, element = self._inputs.geometry, header["element"]
        self._require(header["energy"] == self._energy_name, "energy")
        self._require(element == self._settings.element, f"element, which is {element}")
        self._require(header.get("degree", 1) == self._settings.degree, "degree")
        self._require(
            self._settings.refines or not header["refinements"], "mesh, which accuracy has refined"
        )
        for name, there in header["problem"].items():
            theirs, mine = np.array(there, dtype=float), np.array(self._identity[name])
            same = theirs.shape == mine.shape and np.allclose(theirs, mine, _SAME, 0, True)
            self._require(same, f"{name.replace('_', ' ')}: {there} there, {plain(mine)} here")
        saved = self._read(header, {"nodes": geometry.nodes, "cells": geometry.cells})
        off = {
            name: np.abs(saved[rows][name] - values)
            for rows, named in self._problem_arrays().items()
            for name, values in named.items()
            if name != "cost"
        }
        moved = max(off["points"].max(initial=0) / geometry.extent, off["corners"].max(initial=0))
        self._require(geometry.ranks.max(moved) <= _SAME, "mesh")
        self._require(geometry.nodes.sum(off["loads"]).max() <= _SAME, "samples")
        theirs, mine = (
            np.ones(1) if x is None else x for x in (saved["cells"].get("cost"), geometry.cost)
        )
        same = theirs.shape == mine.shape and np.allclose(
            theirs, mine, _SAME, _SAME * geometry.cost_scale
        )
        self._require(geometry.ranks.min(same), "cost")

    def _problem_arrays(self) -> dict[str, dict[str, Floats]]:
        geometry, loads = self._inputs.geometry, self._inputs.loads.nodal[:, self._active]
        corners = np.sort(geometry.nodes.labels[geometry.corners], axis=1).astype(float)
        on_cells = {"corners": corners} | ({} if geometry.cost is None else {"cost": geometry.cost})
        return {"nodes": {"points": geometry.points, "loads": loads}, "cells": on_cells}

    def _layouts(self, place: Place) -> dict[str, Layout]:
        layouts = {"nodes": self._inputs.geometry.nodes, "cells": self._inputs.geometry.cells}
        layouts |= {f"level {level}": cells for level, (cells, _) in enumerate(place.marks)}
        for element in place.elements:
            layouts |= {f"{element.name} {kind}": getattr(element, kind) for kind in _ITERATE}
        return layouts

    def _read(self, header: dict[str, Any], layouts: dict[str, Layout]) -> dict[str, Any]:
        orders = {rows: layout.order for rows, layout in layouts.items()}
        arrays = read_arrays(self._inputs.geometry.ranks.comm, self._path, header, orders)
        return {
            rows: {name: layouts[rows].with_ghosts(values) for name, values in named.items()}
            for rows, named in arrays.items()
        }

    def _require(self, same: bool, what: str) -> None:
        if not same:
            raise InputError(
                f"{self._path}: this checkpoint belongs to another problem (it differs in its "
                f"{what}): choose another folder, or start afresh with --overwrite and no --resume"
            )


def _energy_values(inputs: Inputs, settings: Settings) -> list[float]:
    """A user's energy at a few rough potentials: closures of one name differ only by values."""
    if settings.gradient_energy is None:
        return []
    problem = inputs.problem(Place.on(inputs, settings).elements[0])
    energy, ranks = Energy(problem, settings.gradient_energy), inputs.geometry.ranks
    form, values = compiled(energy.value, ranks.comm), []
    for p, height in ((2, 1e-3), (3, 3e-2), (5, 1)):
        energy.set_stage(Stage(p, 1.0))
        # Potentials that are not positive leave out the penalty.
        energy.u.x.array[:] = np.repeat(height * (np.cos(inputs.phases()) - 1), problem.count)
        values.append(ranks.sum(dolfinx.fem.assemble_scalar(form)))
    return values
