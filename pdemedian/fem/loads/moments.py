"""What every kind of sample is reduced to."""

from dataclasses import dataclass

import numpy as np

from pdemedian.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Moments:
    """One sample on this rank's cells, with any total mass."""

    values: Floats  # (cells, d + 1): ∫λ_a dν, for the barycentric coordinates λ
    exact: bool = True
    outside: float = 0.0  # the share of an image's mass that misses the domain
    note: str = ""


def add_rows(totals: Floats, rows: Ints, shares: Floats) -> None:
    for index in np.ndindex(shares.shape[1:]):
        totals[:, *index] += np.bincount(rows, shares[:, *index], len(totals))
