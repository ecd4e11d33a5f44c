r"""
Continuation in p and ε
=======================

The median is the limit, as :math:`p \to \infty` and :math:`\varepsilon \to 0`, of a system of
p-Laplace equations for one potential :math:`u_i` per sample:

.. math::

   -\operatorname{div}\bigl(|\nabla u_i|^{p-2} \nabla u_i\bigr) = \nu_i - \nu, \qquad
   \nu = \frac{1}{\varepsilon} \Bigl(\sum_j \lambda_j u_j\Bigr)_+ .

A finite :math:`p` spreads the flows out, and :math:`\varepsilon > 0` spreads the median.
"""

# %%
# ``pm.solve`` takes a mesh, and densities may be formulas.
import math
from pathlib import Path

import matplotlib.pyplot as plt

import pdemedian as pm

mesh = pm.make_mesh("square", 0.03)
centres = [(0.2, 0.2), (0.8, 0.25), (0.45, 0.8)]
samples = [pm.Formula(f"(x - {x})**2 + (y - {y})**2 < 0.12**2") for x, y in centres]

# %%
# Each solve starts from the one before. If only the last matters, pass the lists as ``p`` and
# ``eps`` in one call. If only the median itself matters, pass neither.
stages = [(4, 1e-1), (16, 1e-2), (64, 1e-3), (math.inf, 0)]
results = []
for p, eps in stages:
    result = pm.solve(mesh, samples, p=p, eps=eps, start=results[-1] if results else None)
    assert result.converged
    results.append(result)
    print(f"p = {p:<3} eps = {eps:<5}: [{result.lower_bound:.5f}, {result.upper_bound:.5f}]")

# %%
# Every stage brackets the least dispersion on this mesh, and the bracket closes at the limit.
figure, panels = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for axes, (p, eps), result in zip(panels, stages, results, strict=True):
    axes.imshow(result.to_array((100, 100)), cmap="Blues", extent=(0, 1, 0, 1))
    for centre in centres:
        axes.add_patch(plt.Circle(centre, 0.12, fill=False, color="0.4"))
    axes.set(title=f"p = {p}, ε = {eps}", xticks=[], yticks=[])
Path("out").mkdir(exist_ok=True)
figure.savefig("out/continuation.png")
