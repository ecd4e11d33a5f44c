r"""
A first median, and why not the barycenter
==========================================

Four pictures show a ring, and a fifth shows something else. We want one that stands for them all.
The Wasserstein median :math:`\nu` of samples :math:`\nu_i` with weights :math:`\lambda_i` minimises
the *dispersion*

.. math:: \sum_i \lambda_i \, W_1(\nu_i, \nu),

where :math:`W_1` is the least work, mass times distance, that moves one measure onto another.
"""

# %%
# A sample is an array of masses, laid out as a picture. Each is scaled to mass 1.
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pdemedian as pm

rows, columns = np.mgrid[:32, :32]


def ring(row, column, radius):
    return np.maximum(0, 1 - ((np.hypot(rows - row, columns - column) - radius) / 2.2) ** 2)


rings = [ring(20, 11, 7), ring(21, 10, 6.5), ring(20.5, 12, 7), ring(19, 10.5, 7.5)]
outlier = (abs(rows - 3) < 3) & (abs(columns - 28) < 3)
stack = np.array([*rings, outlier])

# %%
# ``pm.median`` makes a mesh, and refines it until it has proved the dispersion to ``accuracy``.
# The distances to the median point out the outlier.
result = pm.median(stack, accuracy=1e-2)
median = result.to_array(stack.shape[1:])

assert result.converged
print(f"dispersion in [{result.continuous_lower_bound:.4f}, {result.continuous_upper_bound:.4f}]")
print("W1 to each sample:", result.distances.round(3))

# %%
# The barycenter minimises :math:`\sum_i \lambda_i W_2^2(\nu_i, \nu)`. Like a mean, it follows every
# sample in proportion to its weight. The mean of the pixels keeps a ghost of the outlier.
centres = np.column_stack([columns.ravel() + 0.5, 31.5 - rows.ravel()]) / 32
samples = [pm.Image(picture) for picture in stack]
barycenter = pm.reference.sinkhorn_barycenter(samples, support=centres, blur=0.03, tol=1e-3)
mean = (stack / stack.sum(axis=(1, 2), keepdims=True)).mean(axis=0)

figure = plt.figure(figsize=(8, 4.8), layout="constrained")
above, below = figure.subfigures(2, 1, height_ratios=[3, 5])
for k, axes in enumerate(above.subplots(1, 5)):
    axes.imshow(stack[k], cmap="Greys")
    axes.set(title="an outlier" if k == 4 else f"sample {k + 1}", xticks=[], yticks=[])
answers = {
    "the mean keeps a ghost": mean,
    "the barycenter is dragged off": barycenter.masses.reshape(32, 32),
    "the median stays": median,
}
for axes, (title, masses) in zip(below.subplots(1, 3), answers.items(), strict=True):
    axes.imshow(masses, cmap="Blues")
    axes.add_patch(plt.Circle((11, 20), 7, fill=False, color="tab:orange", linestyle="--"))
    axes.set(title=title, xticks=[], yticks=[])
Path("out").mkdir(exist_ok=True)
figure.savefig("out/first_median.png", dpi=100)

# %%
# No minority of the weight can carry the median away, however far it lies.
assert median[outlier].sum() < 1e-2
print("weight needed to carry it away:", pm.reference.breakdown_point(result.weights))
