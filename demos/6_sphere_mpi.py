"""
A surface, under MPI
====================

On a surface, mass moves along it. This script runs on any number of ranks:

.. code-block:: sh

   mpiexec -n 2 python demos/6_sphere_mpi.py

Every rank makes the same calls with the same samples, and holds a part of the mesh.
"""

# %%
# Three caps lie on the unit sphere. By symmetry their median is centred on
# (1, 1, 1). ``refine`` halves the edges in parallel, and the solver starts on the coarser mesh.
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np

import pdemedian as pm

mesh = pm.make_mesh("sphere", 0.2, refine=1, comm=MPI.COMM_WORLD)
samples = [pm.Formula(f"exp(60 * ((x + y + z + 3*{a}) / sqrt(18) - 1))") for a in "xyz"]
result = pm.solve(mesh, samples, element="mixed", tol=1e-3)
assert result.converged

# %%
# The figures are the same on every rank. ``gather`` is collective too, and gives the arrays to
# rank 0 alone. For a large run, ``result.save(folder)`` writes them for ParaView.
saved = result.gather()
if saved is not None:
    print(f"{mesh.comm.size} rank(s): dispersion {result.dispersion:.3f} radians")
    centre = saved.density @ saved.points
    assert centre.sum() / np.linalg.norm(centre) / np.sqrt(3) > 0.99

    on_nodes = {
        "the samples": (sum(sample(saved.points.T) for sample in samples), "Oranges"),
        "their median": (saved.density, "Blues"),
    }
    figure = plt.figure(figsize=(8, 4), layout="constrained")
    for k, (title, (values, colors)) in enumerate(on_nodes.items(), 1):
        axes = figure.add_subplot(1, 2, k, projection="3d", title=title, elev=35, azim=45)
        surface = axes.plot_trisurf(*saved.points.T, triangles=saved.cells, cmap=colors)
        surface.set(array=values[saved.cells].mean(axis=1), edgecolor="0.6", linewidth=0.1)
        surface.autoscale()
        axes.set_box_aspect((1, 1, 1), zoom=1.5)
        axes.set_axis_off()
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/sphere_mpi.png")

# %%
# .. image:: out/sphere_mpi.png
#    :alt: Three caps on a sphere, and their median

# sphinx_gallery_thumbnail_path = "demos/out/sphere_mpi.png"
