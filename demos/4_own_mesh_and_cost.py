r"""
Your own mesh, and a cost that varies
=====================================

Mass moves only inside the domain. With a cost :math:`c(x) > 0`, a path :math:`\gamma` has the
length :math:`\int_\gamma c \, ds`, and :math:`W_1` uses the shortest one. Here three towns lie
around a lake, and a marsh is four times as hard to cross as the rest.
"""

# %%
# Any gmsh mesh will do. We write a geometry, which ``read_mesh`` has gmsh mesh.
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import pdemedian as pm

GEOMETRY = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1.5, 1};
Disk(2) = {0.55, 0.62, 0, 0.2};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
"""
with TemporaryDirectory() as folder:
    path = Path(folder) / "lake.geo"
    path.write_text(GEOMETRY)
    mesh = pm.read_mesh(path, size=0.04)

towns = [(0.15, 0.8), (0.2, 0.15), (1.35, 0.35)]
samples = [pm.Formula(f"exp(-150 * ((x - {x})**2 + (y - {y})**2))") for x, y in towns]
marsh = pm.Formula("1 + 3 * exp(-((x - 0.9) / 0.15)**2 - ((y - 0.2) / 0.3)**2)")

# %%
# The mixed element gives flows that converge cell by cell, so it is the one to draw them with.
results = {
    "cost 1": pm.solve(mesh, samples, element="mixed", tol=1e-3),
    "with the marsh": pm.solve(mesh, samples, element="mixed", tol=1e-3, cost=marsh),
}
for title, result in results.items():
    assert result.converged
    print(f"{title}: dispersion {result.dispersion:.3f}")

# %%
# The transport density :math:`\sum_i \lambda_i |\sigma_i|` is grey, and the median blue.
figure, panels = plt.subplots(1, 2, figsize=(10, 3.7), layout="constrained")
for axes, (title, result) in zip(panels, results.items(), strict=True):
    saved = result.gather()
    x, y = saved.points.T[:2]
    traffic = saved.weights @ np.linalg.norm(saved.flows, axis=-1)
    axes.tripcolor(x, y, saved.cells, facecolors=traffic, cmap="Greys")
    shades = np.linspace(0.1, 1, 6) * saved.density.max()
    axes.tricontourf(x, y, saved.cells, saved.density, shades, cmap="Blues", vmin=-shades[3])
    axes.plot(*np.transpose(towns), "o", color="tab:orange")
    axes.set(title=title, aspect="equal", facecolor="lightcyan")
panels[1].tricontour(x, y, saved.cells, marsh(np.array([x, y])), [1.5, 2.5, 3.5], colors="olive")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/own_mesh_and_cost.png")
