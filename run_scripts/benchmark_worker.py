"""One measurement of `benchmark.py`, in a process of its own so that its memory is its own.

It takes a job as JSON, and prints the figures as JSON on its last line.
"""

import json
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import generated_inputs
import numpy as np

import pdemedian as pm

Figures = dict[str, Any]

_PAPER_FILES = {"blobs": "img2[123].png", "shapes": "sh[123].png"}
_CENTRES, _RADII = [[0.2, 0.2, 0.3], [0.8, 0.25, 0.5], [0.45, 0.8, 0.7]], [0.12, 0.15, 0.18]
_SINKHORN = {"reg": 0.005, "numItermax": 1000, "stopThr": 1e-4}


def samples_of(job: Figures) -> list[Any]:
    name = job["samples"]
    if name in _PAPER_FILES:
        if job["data"] is None:
            return getattr(generated_inputs, name)(job.get("pixels", 512))
        return [pm.read_image(path) for path in sorted(Path(job["data"]).glob(_PAPER_FILES[name]))]
    if name.startswith("case "):
        return pm.case(name.split()[1]).samples
    if name == "balls":
        centres, radii = np.array(_CENTRES), np.array(_RADII)
    else:
        random = np.random.default_rng(0).random((job["count"], 3))
        centres, radii = 0.2 + 0.6 * random[:, :2], 0.08 + 0.12 * random[:, 2]
    return [
        lambda x, centre=centre, radius=radius: np.maximum(
            radius**2 - ((x[: len(centre)].T - centre) ** 2).sum(axis=1), 0
        )
        for centre, radius in zip(centres, radii, strict=True)
    ]


def on_pixels(job: Figures) -> list[pm.Image]:
    """The samples averaged onto `pixels` by `pixels`, which is what POT is given."""
    from PIL import Image

    size = (job["pixels"], job["pixels"])
    pictures = (Image.fromarray(image.values.astype(np.float32)) for image in samples_of(job))
    return [pm.Image(np.array(picture.resize(size, Image.Resampling.BOX))) for picture in pictures]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """On one rank by the processor's clock, which other jobs on the machine disturb less."""
    clock = time.process_time if MPI.COMM_WORLD.size == 1 else time.perf_counter
    start = clock()
    return work(), clock() - start


def finite_elements(job: Figures) -> Figures:
    shape = "cube" if job["samples"].endswith("balls") else "square"
    samples = on_pixels(job) if "pixels" in job else samples_of(job)
    options = job.get("options", {})
    # Loading the compiled kernels and forms is start-up, which no rival is charged either.
    bracketed = {"certify": True} if options.keys() & {"accuracy", "element", "certify"} else {}
    for method, solver in (("primal-dual", "cholesky"), ("splitting", "multigrid")):
        warm_up = {"tol": 1e-2, "method": method, "linear_solver": solver, **bracketed}
        pm.solve(pm.make_mesh(shape, 0.4), samples[:3], **warm_up)
    levels = {"refine": job["refine"]} if "refine" in job else {}
    mesh = pm.make_mesh(shape, 1 / job["across"], **levels)
    result, seconds = timed(lambda: pm.solve(mesh, samples, **options))
    if seconds < 1:  # one short timing is mostly noise
        seconds = np.median(
            [timed(lambda: pm.solve(mesh, samples, **options))[1] for _ in range(5)]
        )
    keys = "converged method linear_solver nodes iterations starting_steps krylov_steps dispersion"
    figures = {key: result.summary[key] for key in keys.split()}
    figures["upper_bound"] = result.upper_bound
    if options.keys() & {"accuracy", "certify"}:
        figures["gap"] = result.continuous_gap
    return {
        **figures,
        "seconds": seconds,
    }


def whole_command(job: Figures) -> Figures:
    """From a problem file to the saved picture, for three balls in the unit cube."""
    from pdemedian.cli.main import main

    comm = MPI.COMM_WORLD
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    samples = "".join(
        f'[[samples]]\nformula = "max({r}**2 - (x-{x})**2 - (y-{y})**2 - (z-{z})**2, 0)"\n'
        for (x, y, z), r in zip(_CENTRES, _RADII, strict=True)
    )
    levels = f"refine = {job['refine']}\n" if "refine" in job else ""
    if comm.rank == 0:
        mesh = f'[mesh]\nshape = "cube"\nsize = {1 / job["across"]}\n{levels}'
        (folder / "balls.toml").write_text(f"{mesh}{samples}[solver]\ntol = 1e-2\n")
    comm.barrier()
    words = ["solve", str(folder / "balls.toml"), "-o", str(folder / "out"), "-q"]
    status, seconds = timed(lambda: main(words))
    seconds = comm.allreduce(seconds, op=MPI.MAX)
    summary = json.loads((folder / "out" / "summary.json").read_text())
    has_picture = (folder / "out" / "median.png").exists()
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)
    figures = {key: summary[key] for key in ("nodes", "iterations", "dispersion")}
    return {**figures, "converged": status == 0 and has_picture, "seconds": seconds}


def clarabel(job: Figures) -> Figures:
    from clarabel_median import least_energy, least_mixed_energy, most_mixed_work, most_work

    mesh = pm.make_mesh("square", 1 / job["across"])
    unsolved = {"element": job["element"], "method": "splitting", "max_iterations": 1}
    problem = pm.solve(mesh, samples_of(job), **unsolved).gather()
    is_mixed = job["element"] == "mixed"
    if job["form"] == "flows":
        solution = (least_mixed_energy if is_mixed else least_energy)(
            problem, np.inf, 0.0, job["tol"]
        )
    else:
        solution = (most_mixed_work if is_mixed else most_work)(problem, job["tol"])
    return {
        "converged": str(solution.status) == "Solved",
        "seconds": solution.solve_time,
        "iterations": solution.iterations,
        "dispersion": abs(solution.obj_val),
    }


def pot(job: Figures) -> Figures:
    import ot

    images, pixels = on_pixels(job), job["pixels"]
    masses = np.column_stack([image.values.ravel() / image.values.sum() for image in images])
    centres = (np.indices((pixels, pixels)).reshape(2, -1).T + 0.5) / pixels
    costs = ot.dist(centres, metric="euclidean")
    if job["solver"] == "exact":
        (_, log), seconds = timed(lambda: ot.lp.barycenter(masses, costs, log=True))
        return {"converged": bool(log.success), "seconds": seconds, "dispersion": log.fun}
    (median, log), seconds = timed(
        lambda: ot.bregman.barycenter(masses, costs, log=True, **_SINKHORN)
    )
    mesh, median = pm.make_mesh("square", 1 / pixels), pm.Image(median.reshape(pixels, pixels))
    return {
        "converged": bool(log["err"][-1] < _SINKHORN["stopThr"]),
        "seconds": seconds,
        "iterations": log["niter"],
        "dispersion": np.mean([pm.distance(mesh, median, image, tol=1e-3) for image in images]),
    }


def grid(job: Figures) -> Figures:
    from pdemedian.reference import grid_median

    samples = samples_of(job)
    grid_median(samples, box=(0, 0, 1, 1), resolution=8)
    result, seconds = timed(
        lambda: grid_median(samples, box=(0, 0, 1, 1), resolution=job["across"], tol=job["tol"])
    )
    return {key: result.summary[key] for key in ("converged", "iterations", "dispersion")} | {
        "seconds": seconds
    }


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    solvers = {"clarabel": clarabel, "pot": pot, "grid": grid, "command": whole_command}
    figures = solvers.get(job["by"], finite_elements)(job)
    peaks = MPI.COMM_WORLD.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9)
    figures |= {"gigabytes": sum(peaks), "imbalance": max(peaks) / min(peaks)}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
