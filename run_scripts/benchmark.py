"""Speed and memory, as ratios measured in one run. See docs/performance.md for the method.

python run_scripts/benchmark.py [PART ...] [--data FOLDER] [--scale 0.2] [--earlier PYTHON]
    [--other PYTHON]
"""

import argparse
import itertools
import json
import math
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_IMAGES = ("blobs", "shapes")
_INPUTS = (*_IMAGES, "case disks")
_DISKS = 1 / 15
_ROUNDS = 3  # the fewest whose median ignores a disturbed run
_PICTURES = sorted(map(str, (Path(__file__).resolve().parents[1] / "demos/pictures").glob("*.png")))
_COMMAND = ["solve", *_PICTURES, "-qo", "out", "--accuracy", "3e-2"]
_FIRST_RUNS = {
    "pm.median": f"import pdemedian as pm; pm.median({_PICTURES}, accuracy=3e-2)",
    "pdemedian solve": f"from pdemedian.cli.main import main; exit(main({_COMMAND}))",
}


def _first_less_second(python: str, code: str) -> float:
    """In processor seconds of the whole process and its children, such as a C compiler."""
    seconds = []
    with tempfile.TemporaryDirectory() as caches:
        empty = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "MPLCONFIGDIR"), caches)
        for _ in range(2):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            with tempfile.TemporaryDirectory() as folder:
                env = os.environ | _ONE_THREAD | empty
                # Under conda, release 2428898 crashes unless NumPy comes first.
                subprocess.check_output(
                    [python, "-c", f"import numpy; {code}"], cwd=folder, env=env
                )
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return seconds[0] - seconds[1]


@cache
def _run(job: str, ranks: int, python: str) -> dict[str, Any]:
    search = f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"
    launch = [str(shutil.which("mpiexec", path=search)), "-n", str(ranks)] if ranks > 1 else []
    worker = [python, str(Path(__file__).with_name("benchmark_worker.py")), job]
    output = subprocess.check_output([*launch, *worker], text=True, env=os.environ | _ONE_THREAD)
    return json.loads(output.splitlines()[-1])


class Benchmark:
    """Each public method is a part. `across` is the number of cells along a side."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._data, self._scale = arguments.data and str(arguments.data), arguments.scale
        self._earlier, self._other = arguments.earlier, arguments.other
        self._forms, self._inputs = arguments.forms, arguments.inputs

    def accuracy(self) -> None:
        for samples in self._inputs:
            loose, tight = (self._adaptive(samples, accuracy) for accuracy in (1e-2, 1e-3))
            _compare(f"{samples}: accuracy 1e-3 against 1e-2", tight, loose)
            if self._earlier:
                uncertified = self._measure("earlier", samples, 390, options={"tol": 1e-3})
                _compare(
                    f"{samples}: accuracy 1e-3 against the earlier tol 1e-3", tight, uncertified
                )

    def ranks(self) -> None:
        for samples in self._inputs:
            one, two = (self._adaptive(samples, 1e-3, ranks) for ranks in (1, 2))
            _compare(f"{samples}: to an accuracy, one rank against two", one, two)

    def solid(self) -> None:
        """Two ranks against one on about 20,000 nodes in 3D, in turns."""
        for across, job in (
            (30, {"options": {"tol": 1e-2}}),
            (6, {"options": {"accuracy": min(3.7e-3 / self._scale**2, 0.5)}}),
        ):
            turns = [
                [self._measure("pdemedian", "balls", across, k, turn=turn, **job) for k in (1, 2)]
                for turn in range(_ROUNDS)
            ]
            one, two = map(_middle, zip(*turns, strict=True))
            _compare(f"{two['nodes']:,} nodes in 3D: one rank against two", one, two)

    def first(self) -> None:
        """The first solve with empty caches, less the second."""
        for name, code in _FIRST_RUNS.items():
            now = _first_less_second(sys.executable, code)
            line = f"=> {name}: {now:.1f} s"
            if self._earlier:
                before = _first_less_second(self._earlier, code)
                line += f", against {before:.1f} s in the earlier release: {now / before:.2f}×"
            print(line, flush=True)

    def uniform(self) -> None:
        for samples, accuracy in (*((name, 2e-3) for name in self._inputs), ("case diracs", 1e-2)):
            adaptive = self._adaptive(samples, accuracy)
            options = {"certify": True, "tol": accuracy / 10}
            coarse, fine = (
                self._measure("pdemedian", samples, 16, refine=k, options=options) for k in (2, 3)
            )
            rate = math.log(fine["nodes"] / coarse["nodes"], coarse["gap"] / fine["gap"])
            nodes = fine["nodes"] * (fine["gap"] / adaptive["gap"]) ** rate
            print(f"=> {samples}: {adaptive['nodes'] / nodes:.2f}× the uniform nodes for that gap")

    def levels(self) -> None:
        for samples in self._inputs:
            options = {"element": "mixed", "tol": 1e-3}
            small, large = (
                self._measure("pdemedian", samples, 16, refine=k, options=options) for k in (2, 4)
            )
            _compare(
                f"{samples}: {large['nodes'] / small['nodes']:.1f} times the nodes", large, small
            )

    def reach(self) -> None:
        self._measure("pdemedian", "case balls", 6, options={"accuracy": 5e-2 / self._scale})
        self._measure("pdemedian", "disks", 16, count=30, options={"accuracy": 1e-2 / self._scale})

    def truth(self) -> None:
        """Each solver's quickest run of these that is within 3e-4 of the disks' exact answer."""
        mixed = {"element": "mixed", "method": "splitting", "linear_solver": "multigrid"}
        runs = {
            "mixed": [
                self._measure(
                    "pdemedian", "case disks", across, refine=k, options=mixed | {"tol": tol}
                )
                for across, k in ((16, 2), (32, 1), (48, 0), (56, 0))
                for tol in (1e-2, 3e-3)
            ],
            "the grid": [
                self._measure("grid", "case disks", across, tol=tol)
                for across in (128, 144, 160)
                for tol in (3e-3, 1e-3)
            ],
        }
        for name, own in runs.items():
            close = [run["seconds"] for run in own if abs(run["dispersion"] / _DISKS - 1) <= 3e-4]
            print(f"=> {name}: " + (f"{min(close):.2f} s" if close else "none is close enough"))

    def million(self) -> None:
        large = self._measure("command", "balls", 29, 2, refine=2)
        if self._earlier:
            small = self._measure("command", "balls", 67, 2, earlier=True)
            rates = [run["seconds"] / run["nodes"] for run in (large, small)]
            print(f"=> time per node against the earlier release's: {rates[0] / rates[1]:.2f}×")

    def balance(self) -> None:
        self._measure("command", "balls", 19, 3, refine=2)

    def earlier(self) -> None:
        for samples, across, options in (
            (
                ("blobs", 128, {"tol": 1e-6}),
                ("shapes", 390, {"tol": 1e-2, "method": "splitting"}),
                ("balls", 30, {"tol": 1e-2}),
            )
            if self._earlier
            else ()
        ):
            now, before = (
                self._measure(by, samples, across, options=options)
                for by in ("pdemedian", "earlier")
            )
            _compare(f"{samples}: this release against the earlier one", now, before)

    def stacks(self) -> None:
        """This environment against `--other`, in turns, so that both meet the same load."""
        if not self._other:
            return
        ratios = []
        for samples, across, options in (
            ("shapes", 16, {"accuracy": min(1e-3 / self._scale**2, 0.5)}),
            ("blobs", 128, {"tol": 1e-6}),
            ("shapes", 256, {"tol": 1e-2, "method": "splitting"}),
            ("balls", 30, {"tol": 1e-2}),
        ):
            runs: dict[str, list[dict[str, Any]]] = {"pdemedian": [], "other": []}
            for turn in range(_ROUNDS):
                for by in sorted(runs, reverse=turn % 2 == 1):
                    runs[by].append(self._measure(by, samples, across, options=options, turn=turn))
            here, there = map(_middle, runs.values())
            _compare(f"{samples}, {options}: this environment against the other", here, there)
            ratios.append(here["seconds"] / there["seconds"])
        print(f"=> geometric mean of the times: {statistics.geometric_mean(ratios):.2f}×")

    def clarabel(self) -> None:
        for samples, element in itertools.product(self._inputs, ("lagrange", "mixed")):
            options = {"element": element, "tol": 1e-6}
            ours = self._measure("pdemedian", samples, 128, options=options)
            forms = [
                self._measure("clarabel", samples, 128, form=form, **options)
                for form in self._forms
            ]
            fastest = min(forms, key=lambda run: (not run["converged"], run["seconds"]))
            ours = ours | {"dispersion": ours["upper_bound"]}  # the cone program's value
            _compare(f"{samples}, {element}: Clarabel against ours", fastest, ours)

    def exact(self) -> None:
        pixels = self._scaled(24)
        for images in _IMAGES:
            exact = self._measure("pot", images, 24, pixels=pixels, solver="exact")
            for tol in (1e-3, 1e-4):
                ours = self._measure("pdemedian", images, 24, pixels=pixels, options={"tol": tol})
                _compare(f"{images}: POT's linear program against ours at {tol:g}", exact, ours)

    def sinkhorn(self) -> None:
        pixels = self._scaled(128)
        ours = self._measure("pdemedian", "blobs", 128, pixels=pixels, options={"tol": 1e-3})
        blurred = self._measure("pot", "blobs", 128, pixels=pixels, solver="sinkhorn")
        _compare("blobs: POT's Sinkhorn against ours", blurred, ours)

    def steps(self) -> None:
        for images in _IMAGES:
            counts = [
                self._ours(images, across, tol=1e-3, method="primal-dual")["iterations"]
                for across in (64, 128, 262)
            ]
            print(f"=> {images}: Newton steps {counts}, growth {counts[-1] / counts[0]:.2f}×")

    def continuation(self) -> None:
        exponents = [2**k for k in range(2, 11)]
        for tol in (1e-4, 1e-7):
            warm = self._ours("blobs", 64, tol=tol, p=exponents, method="primal-dual")
            cold = [self._ours("blobs", 64, tol=tol, p=p, method="primal-dual") for p in exponents]
            for key in ("iterations", "starting_steps", "seconds"):
                total = sum(run[key] for run in cold)
                print(
                    f"=> tol {tol:g}, {key}: {warm[key]:.3g} warm, {total:.3g} cold, "
                    f"{warm[key] / total:.0%}"
                )

    def samples(self) -> None:
        few, many = (
            self._measure("pdemedian", "disks", 128, count=count, options={"tol": 1e-2})
            for count in (8, 80)
        )
        _compare("80 samples against 8", many, few)

    def nodes(self) -> None:
        for samples, sizes in (("blobs", (122, 390)), ("balls", (30, 67))):
            small, large = (
                self._ours(samples, across, tol=1e-2, method="splitting", linear_solver="multigrid")
                for across in sizes
            )
            _compare(
                f"{samples}: {large['nodes'] / small['nodes']:.1f} times the nodes", large, small
            )

    def large(self) -> None:
        for samples, across, tol in (
            ("blobs", 390, 1e-3),
            ("shapes", 390, 1e-3),
            ("balls", 67, 1e-2),
        ):
            one, two = (self._ours(samples, across, ranks=ranks, tol=tol) for ranks in (1, 2))
            _compare(f"{samples}: one rank against two", one, two)

    def grid(self) -> None:
        for images in _IMAGES:
            on_grid = self._measure("grid", images, 420, tol=1e-3)
            _compare(
                f"{images}: the mesh against our own grid",
                self._ours(images, 390, tol=1e-3),
                on_grid,
            )

    def solvers(self) -> None:
        for samples, across, tol in (("blobs", 128, 1e-4), ("balls", 24, 1e-4)):
            for method, solver in (
                ("primal-dual", "cholesky"),
                ("primal-dual", "multigrid"),
                ("splitting", "multigrid"),
                ("auto", "auto"),
            ):
                self._ours(samples, across, tol=tol, method=method, linear_solver=solver)

    def _scaled(self, across: int) -> int:
        return max(4, math.ceil(across * self._scale))

    def _adaptive(self, samples: str, accuracy: float, ranks: int = 1) -> dict[str, Any]:
        options = {"accuracy": min(accuracy / self._scale**2, 0.5)}
        return self._measure("pdemedian", samples, 16, ranks, options=options)

    def _ours(self, samples: str, across: int, ranks: int = 1, **options: Any) -> dict[str, Any]:
        return self._measure("pdemedian", samples, across, ranks, options=options)

    def _measure(
        self, by: str, samples: str, across: int, ranks: int = 1, **job: Any
    ) -> dict[str, Any]:
        whole = {
            "by": by,
            "samples": samples,
            "across": self._scaled(across),
            "data": self._data,
            **job,
        }
        pythons = {"earlier": self._earlier, "other": self._other}
        python = pythons.get("earlier" if "earlier" in job else by, sys.executable)
        figures = _run(json.dumps(whole, sort_keys=True), ranks, python)
        shown = (
            f"{key} {value:.7g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in figures.items()
        )
        print(f"   {by} on {samples}, {ranks} rank(s), {job}: {', '.join(shown)}", flush=True)
        return figures


def _middle(runs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def _compare(what: str, first: dict[str, Any], second: dict[str, Any]) -> None:
    time, memory, value = (
        first[key] / second[key] for key in ("seconds", "gigabytes", "dispersion")
    )
    doubt = "" if first["converged"] and second["converged"] else " (NOT CONVERGED)"
    print(f"=> {what}: time {time:.2f}×, memory {memory:.2f}×, dispersion {value - 1:+.1e}{doubt}")


def main() -> None:
    parts = [name for name in vars(Benchmark) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; default: all"
    )
    parser.add_argument("--data", type=Path, help="a folder with img2[123].png and sh[123].png")
    parser.add_argument("--scale", type=float, default=1.0, help="of every resolution")
    parser.add_argument(
        "--earlier", metavar="PYTHON", help="of an earlier release, to compare with"
    )
    parser.add_argument("--other", metavar="PYTHON", help="of another environment, for `stacks`")
    parser.add_argument("--inputs", nargs="+", default=_INPUTS, help="default: %(default)s")
    parser.add_argument("--forms", nargs="+", default=("flows", "potentials"), help="of Clarabel")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    if "stacks" in arguments.parts and not arguments.other:
        parser.error("stacks needs --other")
    benchmark = Benchmark(arguments)
    for part in arguments.parts or parts:
        print(f"# {part}", flush=True)
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
