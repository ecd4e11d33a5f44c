r"""
Scans and a folded surface
==========================

Three subjects have a spot of activity in slightly different places. We find their median twice: in
NIfTI scans that share a tilted affine, and along a GIfTI surface. Distances are in millimetres.
"""

# %%
# The scans have voxels of 2 × 2 × 3 mm, and are tilted by 15°.
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np
from matplotlib.tri import Triangulation
from nibabel.gifti import GiftiDataArray, GiftiImage

import pdemedian as pm


def solve(arguments):
    words = [sys.executable, "-m", "pdemedian", "solve", *arguments.split(), "--overwrite", "-q"]
    subprocess.run(words, check=True)


Path("out").mkdir(exist_ok=True)
affine = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(x=np.radians(15)) * [2, 2, 3])
i, j, k = np.indices((16, 16, 6))
for name, (a, b) in zip("abc", [(4, 4), (11, 5), (7, 11)], strict=True):
    spot = np.exp(-((i - a) ** 2 + (j - b) ** 2) / 5 - (k - 2.5) ** 2 / 2)
    nibabel.Nifti1Image(spot, affine).to_filename(f"out/{name}.nii.gz")

solve("out/a.nii.gz out/b.nii.gz out/c.nii.gz --size 3 --certify --tol 1e-2 -o out/scans")
scan = nibabel.load("out/scans/median_pixels.nii.gz")
assert np.allclose(scan.affine, affine)

# %%
# The surface is a sheet with deep folds, and mass moves along it. Each subject's values are one
# array of a GIfTI file. They dip below zero, as statistical maps do.
x, y = np.reshape(np.meshgrid(np.linspace(0, 60, 61), np.linspace(0, 40, 27)), (2, -1))
points, faces = np.column_stack([x, y, 5 * np.sin(x / 3)]), Triangulation(x, y).triangles
surface = [GiftiDataArray(np.float32(points), "pointset"), GiftiDataArray(faces, "triangle")]
GiftiImage(darrays=surface).to_filename("out/sheet.surf.gii")
spots = [np.exp(-((x - a) ** 2 + (y - b) ** 2) / 25) for a, b in [(18, 8), (41, 10), (28, 33)]]
arrays = [GiftiDataArray(np.float32(spot - 0.002)) for spot in spots]
GiftiImage(darrays=arrays).to_filename("out/spots.func.gii")

solve("out/spots.func.gii --stack --clip-negative --mesh out/sheet.surf.gii --certify -o out/sheet")
density = nibabel.load("out/sheet/median_vertices.shape.gii").agg_data()
for folder in ("out/scans", "out/sheet"):
    ends = (pm.load(folder).summary[f"continuous_{end}_bound"] for end in ("lower", "upper"))
    print("{}: the least dispersion is between {:.2f} and {:.2f} mm".format(folder, *ends))

# %%
# The median is blue, and the subjects are orange.
figure = plt.figure(figsize=(10, 4), layout="constrained")
axes = figure.add_subplot(121, title="the scans, summed over their slices")
axes.imshow(scan.get_fdata().sum(axis=2).T, origin="lower", cmap="Blues")
for name in "abc":
    values = nibabel.load(f"out/{name}.nii.gz").get_fdata().sum(axis=2).T
    axes.contour(values, [values.max() / 2], colors="tab:orange")
axes = figure.add_subplot(122, projection="3d", title="the surface", elev=55, azim=-75)
blue, orange = (
    field[faces].mean(axis=1)[:, None] for field in (density / density.max(), sum(spots))
)
colours = (0.95 - blue * [0.85, 0.6, 0.2] - orange * [0, 0.45, 0.9]).clip(0, 1)
axes.plot_trisurf(*points.T, triangles=faces, linewidth=0.1, edgecolor="grey").set_facecolor(
    colours
)
axes.set(aspect="equal", zticks=[-5, 5])
figure.savefig("out/scans_and_surfaces.png")
