"""Time the readers on an input and on one ten times as large.

python run_scripts/benchmark_reading.py [--count 100000]
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import meshio
import numpy as np

from pdemedian.domains.cleaning.checks import checked_mesh
from pdemedian.domains.files import read_mesh
from pdemedian.domains.formats.writing import write_mesh
from pdemedian.domains.mesh_data import MeshData
from pdemedian.samples.tables.points import read_points

Reader = Callable[[], object]


def processor_time() -> float:
    """With that of finished children, since VTK reads in one."""
    return time.process_time() + os.times().children_user + os.times().children_system


def table(folder: Path, count: int, *, european: bool) -> Reader:
    path = folder / "points.csv"
    rows = np.random.default_rng(0).random((count, 3))
    np.savetxt(path, rows, fmt="%.8f", delimiter=",", header="x,y,weight", comments="")
    if european:
        path.write_text(path.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    return partial(read_points, path, 2)


def triangles(count: int) -> MeshData:
    side = round((count / 2) ** 0.5)
    points = np.mgrid[: side + 1, : side + 1].reshape(2, -1).T / side
    corner = (np.arange(side)[:, None] * (side + 1) + np.arange(side)).reshape(-1, 1)
    return checked_mesh(points, corner + np.array([0, 1, side + 2, side + 1]))


def mesh_file(folder: Path, count: int, *, suffix: str) -> Reader:
    write_mesh(triangles(count), folder / f"mesh{suffix}")
    return partial(read_mesh, folder / f"mesh{suffix}")


def text_msh(folder: Path, count: int) -> Reader:
    mesh = triangles(count)
    tags = [np.ones(len(mesh.cells), dtype=int)]
    cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    content = meshio.Mesh(mesh.points, [("triangle", mesh.cells)], cell_data=cell_data)
    content.write(folder / "mesh.msh", file_format="gmsh22", binary=False)
    return partial(read_mesh, folder / "mesh.msh")


INPUTS: dict[str, Callable[[Path, int], Reader]] = {
    "points, CSV": partial(table, european=False),
    "points, UTF-16 with decimal commas": partial(table, european=True),
    "triangles, MSH 2.2 text": text_msh,
    "triangles, MSH 4.1 binary": partial(mesh_file, suffix=".msh"),
    "triangles, VTU": partial(mesh_file, suffix=".vtu"),
    "triangles, XDMF inline": partial(mesh_file, suffix=".xdmf"),
}


def seconds(read: Reader) -> float:
    """The least processor time of three readings, which other jobs disturb little."""
    times = []
    for _ in range(3):
        start = processor_time()
        read()
        times.append(processor_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100_000, help="points or cells, the smaller")
    count = parser.parse_args().count
    print(f"| input | {count:,} | {10 * count:,} | ratio |\n|---|---|---|---|")
    for name, prepare in INPUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            small, large = (seconds(prepare(Path(folder), n)) for n in (count, 10 * count))
        print(f"| {name} | {small:.2f} s | {large:.2f} s | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    main()
