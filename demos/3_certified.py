r"""
A certified, adaptive answer
============================

Any measure with flows :math:`\sigma_i` that carry it exactly onto the samples bounds the least
dispersion from above. Any 1-Lipschitz potentials with :math:`\sum_i \lambda_i u_i \le 0` bound it
from below:

.. math::

   \sum_i \lambda_i \int u_i \, d\nu_i \;\le\; \min_\nu \sum_i \lambda_i W_1(\nu_i, \nu)
   \;\le\; \sum_i \lambda_i \int |\sigma_i| .

``accuracy`` computes both, and refines the cells that hold most of their difference.
"""

# %%
# The median of three points is their Fermat point, so the exact answer is known.
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pdemedian as pm

corners = np.array([[0.2, 0.2], [0.8, 0.25], [0.45, 0.8]])
exact = pm.reference.geometric_median(corners).dispersion

mesh = pm.make_mesh("square", 0.15)
result = pm.solve(mesh, [pm.Points([corner]) for corner in corners], accuracy=2e-2)

# %%
# The bracket includes the error of the mesh. It is ``guaranteed`` since points, like pixels, are
# integrated exactly.
lower, upper = result.continuous_lower_bound, result.continuous_upper_bound
assert result.converged and result.guaranteed and lower <= exact <= upper
print(f"{lower:.5f} <= {exact:.5f} <= {upper:.5f}")

# %%
# The summary keeps every level, and ``gather`` gives the last mesh as arrays.
saved, levels = result.gather(), result.summary["levels"]
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.triplot(*saved.points.T[:2], saved.cells, linewidth=0.3, color="0.3")
left.plot(*corners.T, "o", color="tab:orange")
left.set(title="the last mesh", aspect="equal")
nodes = [level["nodes"] for level in levels]
for end in ("upper", "lower"):
    bounds = [level[f"continuous_{end}_bound"] for level in levels]
    right.plot(nodes, bounds, "o-", label=f"{end} bound")
right.axhline(exact, color="k", linestyle=":", label="exact")
right.set(title="the least dispersion", xlabel="nodes")
right.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/certified.png")
