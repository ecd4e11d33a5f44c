"""Solving the points of a study into a folder each, skipping those that are there."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from pdemedian.fem.driver.inputs import Inputs
from pdemedian.fem.driver.recovery import Solution
from pdemedian.fem.driver.run import Run
from pdemedian.fem.driver.settings import DEFAULT_ELEMENT, Settings
from pdemedian.fem.result import Result
from pdemedian.results.folders.study_folder import CHECKPOINTS, POINTS
from pdemedian.results.formats.checkpoint import read_header
from pdemedian.results.formats.summary import read_record
from pdemedian.results.names import SUMMARY
from pdemedian.studies.plan import Point
from pdemedian.support.errors import InputError
from pdemedian.support.parallel import guarded, on_root


def settings_of(points: Sequence[Point]) -> dict[str, Any]:
    schedule = {"p": [point.p for point in points], "eps": [point.eps for point in points]}
    return {**schedule, "accuracy": points[0].accuracy}


@dataclass(frozen=True)
class Sweep:
    build: Callable[[MPI.Intracomm, Point], Inputs]  # for its size and accuracy; collective
    settings: Settings
    folder: Path
    origin: dict[str, Any]  # joins each point's summary

    def point_folder(self, point: Point) -> Path:
        return self.folder / POINTS / point.name

    def solve(self, comm: MPI.Intracomm, chains: list[list[Point]]) -> bool:
        """Return whether all were finished, as opposed to interrupted. Collective."""
        for _, group in groupby(chains, lambda chain: (chain[0].size, chain[0].accuracy)):
            on_one_mesh = list(group)
            with guarded(comm):
                inputs = self.build(comm, on_one_mesh[0][0])
            if not all(self._solve_chain(comm, inputs, chain) for chain in on_one_mesh):
                return False
        return True

    def _solve_chain(self, comm: MPI.Intracomm, inputs: Inputs, chain: list[Point]) -> bool:
        fingerprint = inputs.fingerprint()
        chain = on_root(comm, lambda: self._left_to_do(chain, fingerprint))
        if not chain:
            return True
        checkpoint = self._checkpoint(chain)
        settings = self.settings.at_limit() if chain[0].stage.is_limit else self.settings
        settings = replace(settings, **settings_of(chain), checkpoint=checkpoint, resume=True)

        def save(index: int, solution: Solution) -> None:
            origin = {**self.origin, "size": chain[index].size, "fingerprint": fingerprint}
            origin["max_nodes"] = settings.max_nodes
            Result(solution, origin).save(self.point_folder(chain[index]), overwrite=True)

        run = Run(inputs, settings, on_stage=save)
        run.solve()
        if not run.interrupted:
            on_root(comm, lambda: checkpoint.unlink(missing_ok=True))
        return not run.interrupted

    def _left_to_do(self, chain: list[Point], fingerprint: list[float]) -> list[Point]:
        """The unfinished points, or the tail of the chain whose checkpoint leads into them."""
        missing = [point for point in chain if not self._is_finished(point, fingerprint)]
        for start in range(chain.index(missing[0]) + 1 if missing else 0):
            path = self._checkpoint(chain[start:])
            if path.exists():
                if start + len(read_header(path)["finished"]) <= chain.index(missing[0]):
                    return chain[start:]
                path.unlink()  # it has passed a point that is now wanted again
        return missing

    def _is_finished(self, point: Point, fingerprint: list[float]) -> bool:
        path = self.point_folder(point) / SUMMARY
        if not path.exists():
            return False
        summary = read_record(path)
        settings, theirs = self.settings, summary.get("fingerprint", [])
        same_element = summary.get("element", DEFAULT_ELEMENT) == settings.element
        # Another element integrates formulas differently. Its point is solved again in any case.
        slack = 1e-9 if same_element else 1e-2
        if len(theirs) != len(fingerprint) or not np.allclose(theirs, fingerprint, 1e-9, slack):
            raise InputError(
                f"{path.parent}: this point belongs to another problem: choose another folder, "
                "or start afresh with --overwrite and no --resume"
            )
        if (summary.get("degree", 1), summary.get("median_accuracy")) != (
            settings.degree,
            settings.median_accuracy,
        ):
            return False
        if settings.refines:  # it may get further under another limit
            return summary["converged"] or summary["max_nodes"] == settings.max_nodes
        has_bracket = summary.get("certified", False) or not settings.certify
        return same_element and has_bracket and summary["tol"] <= settings.tol

    def _checkpoint(self, chain: list[Point]) -> Path:
        names = " ".join(point.name for point in chain)
        if self.settings.element != DEFAULT_ELEMENT:
            names += f" {self.settings.element} {self.settings.certify}"
        names += " degree 2" * (self.settings.degree == 2)
        return self.folder / CHECKPOINTS / f"{hashlib.sha256(names.encode()).hexdigest()[:16]}.bin"
