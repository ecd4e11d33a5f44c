"""The discrete problem: an element, the samples' loads on it, and their weights."""

from dataclasses import dataclass

import numpy as np

from pdemedian.fem.elements.element import Element, Iterate
from pdemedian.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Problem:
    element: Element
    loads: Floats  # b: (unknowns, N)
    weights: Floats  # λ: positive, summing to 1

    @property
    def count(self) -> int:
        return len(self.weights)

    def mean(self, potentials: Floats) -> Floats:
        """E Σ λ_i u_i."""
        return self.element.at_sites(potentials) @ self.weights

    def defect(self, density: Floats, flows: Floats) -> Floats:
        """What is missing from the constraint Gᵀ(w z_i) + Eᵀ(m ν) = b_i. Collective."""
        defect = self.loads - self.element.gradient.adjoint(flows)
        taken = self.element.from_sites(self.element.masses * density)
        defect[: len(taken)] -= taken[:, None]
        return defect

    def balanced(self, defect: Floats) -> Floats:
        """Take each column's sum out of it, evenly and in place. Return the sums. Collective."""
        element = self.element
        sums = element.unknowns.sum(defect)
        even = element.from_sites(element.masses / element.measure)
        defect[: len(even)] -= np.outer(even, sums)
        return sums

    def cold_start(self) -> Iterate:
        """The mean of the samples, which is the median if they are all the same."""
        element = self.element
        flows = np.zeros((element.cones.size, self.count, element.gradient.width))
        density = self.mean(self.loads) / element.at_sites(element.from_sites(element.masses))
        return Iterate(np.zeros_like(self.loads), density, flows)

    def pins(self) -> dict[int, Floats]:
        """Where to hold all potentials but one, since constants with Σλα = 0 change nothing."""
        others = np.delete(np.arange(self.count), np.argmax(self.weights)).tolist()
        return {i: self.element.gradient.heaviest(self.loads[:, i]) for i in others}
