"""Measure the certified lattice on rough pictures, in processor seconds.

    python run_scripts/benchmark_lattice.py against OTHER_CHECKOUT [--stacks A.npz B.npz]
    python run_scripts/benchmark_lattice.py pairs scaling volumes threads
    python run_scripts/benchmark_lattice.py tuning [--stacks A.npz B.npz]

A stack is a file of three pictures. By default the script generates its own. Each figure comes from
a process of its own, which has loaded its kernels on a small problem before the clock starts.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from generated_inputs import rough

import pdemedian as pm

ROOT = Path(__file__).parent.parent
STACKS = ["noise:64", "microscopy:256", "texture:64", "strokes:128", "photograph:512"]
FOR_TUNING = ["noise:32", "microscopy:128", "strokes:28", "photograph:128"]
PATIENCE = 60  # seconds for one solve on a mesh


def stack_of(name: str) -> np.ndarray:
    """A file, or kind:side, or kind:side:count:dimension."""
    if name.endswith(".npz"):
        return np.array(list(np.load(name).values()), dtype=float).squeeze()
    kind, side, count, dimension = (name if name.count(":") == 3 else f"{name}:3:2").split(":")
    return rough(kind, int(side), int(count), dimension=int(dimension))


def solved(task: str, stack: np.ndarray, accuracy: float) -> dict[str, Any]:
    """The summary of one solve. An older release has only the mesh, where W1 is a median of two."""
    if task == "distance":
        return vars(pm.distance(*stack[:2], accuracy))
    if task == "distances":
        return pm.distances(stack, accuracy).summary
    if task == "median":
        return pm.median(stack, accuracy=accuracy, on="grid").summary
    if task == "pot":
        import ot

        centres = np.indices(stack.shape[1:]).reshape(2, -1).T
        costs, masses = ot.dist(centres, centres, "euclidean"), [x.ravel() / x.sum() for x in stack]
        return {
            "converged": all(ot.emd2(a, b, costs) for a, b in itertools.combinations(masses, 2))
        }
    ends = time.process_time() + PATIENCE
    samples = stack[:2] if task == "mesh distance" else stack
    return pm.median(
        samples, accuracy=accuracy, callback=lambda _: time.process_time() > ends
    ).summary


def serve(task: str, names: list[str], accuracy: float, change: dict[str, float]) -> None:
    if change:
        from pdemedian.grid.certified import tuning

        vars(tuning).update(change)
    warnings.simplefilter("ignore")
    for stack in map(stack_of, names):
        solved(task, rough("photograph", 8, dimension=stack.ndim - 1), 0.1)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        wall, began = time.perf_counter(), time.process_time()
        summary = solved(task, stack, accuracy)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        figures = {"seconds": time.process_time() - began, "wall": time.perf_counter() - wall}
        figures |= {"GB": peak / 2**20, "added": (peak - before) / 2**20}
        claims = (
            "converged",
            "guaranteed",
            "shape",
            "continuous_lower_bound",
            "continuous_upper_bound",
        )
        print(json.dumps(figures | {key: summary.get(key) for key in claims}))


def measured(
    task: str, names: list[str], accuracy: float = 1e-2, *, checkout: Path = ROOT, threads: int = 1,
    change: dict[str, float] | None = None,
) -> list[dict[str, Any]]:  # fmt: skip
    words = [sys.executable, __file__, "serve", json.dumps([task, names, accuracy, change])]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": str(threads)}
    lines = subprocess.check_output(words, env=environment, text=True).splitlines()
    return [json.loads(line) for line in lines]


def shown(run: dict[str, Any]) -> str:
    return f"{run['seconds']:.3g}" + " (not reached)" * (not run["converged"])


def against(other: Path, names: list[str]) -> None:
    for task, factor in (("distance", 2), ("median", 1)):
        ours, theirs = measured(task, names), measured(f"mesh {task}", names, checkout=other)
        print(f"\n| {task} to 1e-2 | lattice | {other.name} | ratio |\n|---|---|---|---|")
        for name, new, old in zip(names, ours, theirs, strict=True):
            lower, upper = (
                factor * float(old[f"continuous_{x}_bound"]) for x in ("lower", "upper")
            )
            if lower > new["continuous_upper_bound"] or upper < new["continuous_lower_bound"]:
                raise SystemExit(f"{name}: the brackets are apart: {new} and {old}")
            if not new["guaranteed"]:
                raise SystemExit(f"{name}: not guaranteed")
            ratio = old["seconds"] / new["seconds"]
            print(f"| {Path(name).stem} | {shown(new)} | {shown(old)} | {ratio:.0f} |")
        new, old = (sum(run["seconds"] for run in runs) for runs in (ours, theirs))
        print(f"| sum | {new:.3g} | {old:.3g} | {old / new:.0f} |", flush=True)


def pairs() -> None:
    names = [f"{kind}:28:10:2" for kind in ("strokes", "photograph", "noise")]
    for name, ours, pot in zip(
        names, measured("distances", names), measured("pot", names), strict=True
    ):
        ratio = ours["seconds"] / pot["seconds"]
        print(f"45 pairs of {name}: {shown(ours)} s, POT {shown(pot)} s, ratio {ratio:.2g}")


def scaling() -> None:
    for task, kind, side in (
        ("distance", "noise", 128), ("distance", "microscopy", 512), ("median", "photograph", 512),
    ):  # fmt: skip
        small, large = (measured(task, [f"{kind}:{n}"])[0] for n in (side, 2 * side))
        ratio = large["seconds"] / small["seconds"]
        print(
            f"{task} of {kind}, {side}² to {2 * side}²: {shown(small)} s to {shown(large)} s, "
            f"ratio {ratio:.2g}; {small['GB']:.2g} GB to {large['GB']:.2g} GB"
        )


def volumes() -> None:
    for kind in ("photograph", "microscopy"):
        (run,) = measured("median", [f"{kind}:128:3:3"], 3e-2)
        print(
            f"three of {kind} at 128³: {shown(run)} s, {run['GB']:.2g} GB, on {run['shape']} cells"
        )


def threads() -> None:
    for task, name in (("median", "photograph:1024"), ("distance", "microscopy:1024")):
        turns = [
            [measured(task, [name] * 2, threads=n)[1]["wall"] for n in (1, 2)] for _ in range(5)
        ]
        one, two = np.median(turns, axis=0)
        print(f"{task} of {name}: {one:.3g} s and {two:.3g} s of wall time, ratio {one / two:.2f}")


def tuned(names: list[str]) -> None:
    from pdemedian.grid.certified import tuning

    def seconds(change: dict[str, float]) -> np.ndarray:
        runs = (measured(task, names, change=change) for task in ("distances", "median"))
        return np.array([[run["seconds"] for run in some] for some in runs])

    usual = seconds({})
    for name, value in vars(tuning).items():
        for factor in (0.7, 1.1 if name == "RELAXATION" else 1.4) if name.isupper() else ():
            other = type(value)(value * (factor**6 if value > 1000 else factor))
            ratios = np.exp(np.log(seconds({name: other}) / usual).mean(axis=1))
            print(
                f"{name} = {other:.3g}: distances {ratios[0]:.2f}, medians {ratios[1]:.2f}",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="+", metavar="MEASURE")
    parser.add_argument("--stacks", nargs="+", help=".npz files of three pictures each")
    given = parser.parse_args()
    if given.words[0] == "serve":
        serve(*json.loads(given.words[1]))
    elif given.words[0] == "against":
        against(Path(given.words[1]).resolve(), given.stacks or STACKS)
    elif given.words[0] == "tuning":
        tuned(given.stacks or FOR_TUNING)
    else:
        for word in given.words:
            {one.__name__: one for one in (pairs, scaling, volumes, threads)}[word]()


if __name__ == "__main__":
    main()
