"""Measure degree 2 and the bounds on the median, in processor seconds on one thread.

    python run_scripts/benchmark_energy.py [--only PART ...] [--data FOLDER] [--against CHECKOUT]

Each run has a process of its own, so that its memory is its own.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import generated_inputs

import pdemedian as pm

PARTS = ("degrees", "limit", "square", "cube")  # the last is slow, and runs only if named
STAGE = {"p": 16, "eps": 1e-3}
BUMPS = [(0.35, 0.4, 30, 30), (0.65, 0.4, 60, 20), (0.5, 0.65, 25, 50)]
PATIENCE = 12  # times the seconds of degree 2, after which degree 1 is stopped


def samples_of(name: str, data: str | None) -> list:
    if name == "blobs" and data:
        return [pm.read_image(Path(data) / f"img2{i}.png") for i in (1, 2, 3)]
    if name == "blobs":
        return generated_inputs.blobs(512)
    depth = " - 30 * (z - 0.5)**2" * (name == "cube")
    return [
        pm.Formula(f"exp(-{a} * (x - {x})**2 - {b} * (y - {y})**2{depth})") for x, y, a, b in BUMPS
    ]


def work(name: str, data: str | None, most_seconds: float, options: dict) -> dict:
    shape, size = ("cube", 1 / 5) if name == "cube" else ("square", 1 / 16)
    samples, same = samples_of(name, data), options.keys() & {"p", "eps", "degree"}
    for method in ("primal-dual", "splitting"):  # loads the compiled kernels
        loose = {key: options[key] for key in same} | {"tol": 0.1, "method": method}
        pm.solve(pm.make_mesh(shape, 0.6), samples, certify=True, **loose)
    mesh, began = pm.make_mesh(shape, size), time.process_time()
    if math.isfinite(most_seconds):
        options["callback"] = lambda _: time.process_time() > began + most_seconds
    summary = pm.solve(mesh, samples, **options).summary
    return {
        "seconds": time.process_time() - began,
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9,
        "gap": summary.get("continuous_energy_gap") or summary["continuous_gap"],
        "median": float(summary.get("median_error_bound") or math.inf),
        **{key: summary[key] for key in ("converged", "nodes")},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS[:-1])
    parser.add_argument("--data", help="the folder of the paper's images")
    parser.add_argument("--against", type=Path, help="a checkout whose default solves the blobs")
    arguments = parser.parse_args()
    parts = arguments.only

    def row(label, name, first=None, *, checkout=None, most_seconds=math.inf, **options) -> float:
        variables = {"OMP_NUM_THREADS": "1"} | ({"PYTHONPATH": str(checkout)} if checkout else {})
        job = json.dumps([name, arguments.data, most_seconds, options])
        command = [sys.executable, __file__, "--work", job]
        said = subprocess.check_output(command, env=os.environ | variables, text=True)
        found = json.loads(said.splitlines()[-1])
        seconds, is_met = found["seconds"], found["converged"]
        print(
            f"| {label} | {options.get('degree', 1)} | {found['nodes']:,} | {found['gap']:.1e} "
            f"| {found['median']:.2g} | {'' if is_met else 'not reached in '}{seconds:.1f} "
            f"| {'' if is_met else 'over '}{seconds / (first or seconds):.1f} "
            f"| {found['gigabytes']:.2f} |",
            flush=True,
        )
        return seconds

    print(
        "| asked for | degree | nodes | gap | median | seconds | ratio | GB |\n" + "|---" * 8 + "|"
    )
    if "degrees" in parts:
        given, asked = ("bumps, `accuracy` 1e-5", "square"), STAGE | {"accuracy": 1e-5}
        first = row(*given, degree=2, **asked)
        row(*given, first, most_seconds=PATIENCE * first, **asked)
    if "limit" in parts:
        given = "blobs at the limit, `accuracy` 1e-4", "blobs"
        first = row(*given, degree=2, accuracy=1e-4)
        row(*given, first, accuracy=1e-4)
        if other := arguments.against:
            row(f"the same by {other.name}", "blobs", first, checkout=other, accuracy=1e-4)
    for shape, wanted in (("square", 0.02), ("cube", 0.1)):
        if shape in parts:
            label = f"bumps in the {shape}, `median_accuracy` {wanted}"
            row(label, shape, degree=2, median_accuracy=wanted, **STAGE)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        with warnings.catch_warnings(action="ignore"):
            print(json.dumps(work(*json.loads(sys.argv[2]))))
    else:
        main()
