"""Measure what a tuned number is worth, on smooth and rough inputs, in processor time.

    python run_scripts/benchmark_tuning.py LEAD=1 splitting.GROWTH=2
    python run_scripts/benchmark_tuning.py --against OTHER_CHECKOUT [--stacks A.npz B.npz]

Each change, or the other checkout, is run in turn with this one as it stands. The work is the sum
of nodes times steps, which unlike the time is the same in every run.
"""

import argparse
import importlib
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from ast import literal_eval
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

ROOT = Path(__file__).parents[1]
OWNERS = ("driver", "methods", "methods.splitting", "methods.primal_dual", "methods.snes")


def problems(stacks):
    """By name, what solves each."""
    import pdemedian as pm

    random, y, x = np.random.default_rng(0), *np.mgrid[:1:96j, :1:96j]
    smooth = [
        np.exp(-40 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in random.uniform(0.2, 0.8, (3, 2))
    ]
    specks = [gaussian_filter(1.0 * (one > 0.99), 1) for one in random.random((3, 64, 64))]
    noise, disks = random.random((3, 16, 16)), pm.case("disks").samples
    coarse, fine = pm.make_mesh("square", 1 / 16), pm.make_mesh("square", 1 / 64)
    nested, cube = pm.make_mesh("square", 1 / 24, refine=2), pm.make_mesh("cube", 1 / 16)
    balls, dear = pm.case("balls").samples, pm.Formula("1 + 3 * (hypot(x - 0.5, y - 0.5) < 0.2)")
    found = {
        "smooth to 1e-3": lambda: pm.solve(coarse, smooth, accuracy=1e-3),
        "disks to 3e-3": lambda: pm.solve(coarse, disks, accuracy=3e-3),
        "specks to 1e-2": lambda: pm.median(specks),
        "noise to 2e-2": lambda: pm.median(noise, accuracy=2e-2),
        "smooth, Newton": lambda: pm.solve(fine, smooth, tol=1e-6),
        "specks, Newton, p = 16": lambda: pm.solve(fine, specks, p=16, tol=1e-6),
        "specks, refined": lambda: pm.solve(nested, specks, method="splitting", tol=2e-4),
        "disks, mixed, Newton": lambda: pm.solve(nested, disks, element="mixed", tol=1e-6),
        "balls": lambda: pm.solve(cube, balls),
        "smooth, snes": lambda: pm.solve(fine, smooth, p=16, eps=1e-3, method="snes"),
        "noise, snes": lambda: pm.solve(coarse, noise, p=32, eps=1e-4, method="snes"),
        "a cost, to 3e-2": lambda: pm.solve(coarse, smooth, cost=dear, accuracy=3e-2),
    }
    for path in stacks:
        (stack,) = np.load(path).values()
        found[Path(path).stem] = lambda stack=stack: pm.median(stack, accuracy=2e-2)
    pm.solve(pm.make_mesh("square", 0.2), smooth, accuracy=3e-2)  # loads the kernels
    pm.solve(pm.make_mesh("square", 0.2), smooth, p=[16, np.inf])
    pm.solve(pm.make_mesh("square", 0.2), smooth, p=4, method="snes")
    pm.solve(pm.make_mesh("cube", 0.4), balls)
    return found


def serve(change, stacks):
    """Solve each problem whose number comes on a line, and answer with a line."""
    if change:
        name, value = change.split("=")
        owner, _, name = name.rpartition(".")
        modules = [
            importlib.import_module(f"pdemedian.fem.{x}.tuning") for x in OWNERS if owner in x
        ]
        (module,) = [module for module in modules if hasattr(module, name)]
        setattr(module, name, literal_eval(value))
    warnings.simplefilter("ignore")
    found = problems(stacks)
    print(json.dumps(list(found)), flush=True)
    for line in sys.stdin:
        started = time.process_time()
        summary = list(found.values())[int(line)]().summary
        steps = ("iterations", "starting_steps", "lower_iterations", "lower_starting_steps")
        work = sum(level["nodes"] * level[key] for level in summary["levels"] for key in steps)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        seconds = time.process_time() - started if summary["converged"] else np.inf
        print(json.dumps([seconds, work, memory, summary["iterations"]]), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("changes", nargs="*", metavar="NAME=VALUE")
    parser.add_argument("--against", type=Path, help="another checkout")
    parser.add_argument("--stacks", nargs="*", default=[], help=".npz files of three images each")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve is not None:
        return serve(given.serve, given.stacks)
    rivals = [(ROOT, change) for change in given.changes] + [(given.against, "")] * bool(
        given.against
    )
    workers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", change, "--stacks", *given.stacks],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            text=True,
        )
        for checkout, change in [(ROOT, ""), *rivals]
    ]
    (names, *_), ratios = [json.loads(worker.stdout.readline()) for worker in workers], []
    print("this checkout over each of", [change or str(path) for path, change in rivals])
    for k, name in enumerate(names):
        figures = []
        for worker in workers:
            print(k, file=worker.stdin, flush=True)
            figures.append(json.loads(worker.stdout.readline()))
        ratios.append(np.divide(figures[0], figures[1:]))
        cells = (
            "time {:.2f} work {:.2f} memory {:.2f} steps {:.2f}".format(*x) for x in ratios[-1]
        )
        print(f"{name:24} {figures[0][0]:5.1f} s:", " | ".join(cells), flush=True)
    times = np.ma.log(np.array(ratios)[:, :, 0])  # masks the problems that one did not solve
    print("geometric means of the time, where both converged:", np.exp(times.mean(axis=0)).round(2))
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    main()
