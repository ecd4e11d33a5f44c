"""Pinched, branching and holed meshes, and submeshes, give one answer on any number of ranks."""

import json

import pytest
from running import ROOT, python, succeeded


@pytest.mark.crowded
def test_random_awkward_meshes_on_one_two_and_three_ranks():
    script = ROOT / "tests" / "awkward_meshes.py"
    serial, *others = (json.loads(succeeded(python(script, ranks=n)).stdout) for n in (1, 2, 3))
    assert len(serial) == 22
    for parallel in others:
        assert parallel == pytest.approx(serial, rel=1e-7)
