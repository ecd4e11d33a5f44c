"""
The cross-check against the grid
================================

``pdemedian.reference`` solves the same problem by finite differences and Douglas–Rachford. It
shares no numerics with the finite elements, so their agreement is evidence that both are right.
``pdemedian compare`` makes this check at several resolutions.
"""

# %%
# Both solvers take the same three images.
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pdemedian as pm

y, x = (np.mgrid[:32, :32] + 0.5) / 32
shapes = [
    np.hypot(x - 0.4, y - 0.45) < 0.25,
    (abs(x - 0.6) < 0.2) & (abs(y - 0.4) < 0.25),
    abs(x - 0.5) + abs(y - 0.62) < 0.3,
]
samples = [pm.Image(shape) for shape in shapes]
on_mesh = pm.median(samples, accuracy=1e-2)
on_grid = pm.reference.grid_median(samples, resolution=64, tol=1e-3)
assert on_mesh.converged and on_grid.summary["converged"]

# %%
# The mesh brackets the true dispersion. The grid has an error of its own, so it need only be near.
print(f"mesh: [{on_mesh.continuous_lower_bound:.5f}, {on_mesh.continuous_upper_bound:.5f}]")
print(f"grid: {on_grid.summary['dispersion']:.5f}")
assert abs(on_grid.summary["dispersion"] / on_mesh.dispersion - 1) < 0.02

# %%
# Medians are often not unique, so two right answers may differ. The fair test is whether one solver
# finds the other's median as good as its own. Here the grid measures the mesh's.
medians = {"finite elements": on_mesh.to_array((32, 32)), "grid": on_grid.to_array((32, 32))}
candidate = pm.Image(on_mesh.to_array((64, 64)))
judged = pm.reference.grid_median([candidate, *samples], [1, 0, 0, 0], resolution=64, tol=1e-3)
excess = np.mean(judged.summary["distances"][1:]) / on_grid.summary["dispersion"] - 1
print(f"on the grid, the mesh's median is worse by {excess:.2%}")
assert judged.summary["converged"] and abs(excess) < 0.02

figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
panels[0].imshow(np.sum(shapes, axis=0), cmap="Greys")
panels[0].set(title="the samples, overlaid", xticks=[], yticks=[])
for axes, (title, masses) in zip(panels[1:], medians.items(), strict=True):
    axes.imshow(masses, cmap="Blues", vmin=0, vmax=medians["grid"].max())
    axes.set(title=title, xticks=[], yticks=[])
Path("out").mkdir(exist_ok=True)
figure.savefig("out/cross_check.png")
