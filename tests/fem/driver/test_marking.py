"""Marking against what refinement then does."""

import numpy as np
import pytest
from small_problems import mesh_of

from pdemedian.fem.driver.marking import mark
from pdemedian.fem.geometry.cells import Geometry
from pdemedian.fem.geometry.refinement import Cuts


@pytest.mark.parametrize(("shape", "size"), [("interval", 0.01), ("disk", 0.1), ("cube", 0.15)])
def test_the_stride_is_planned_and_the_room_is_kept(shape, size):
    geometry = Geometry(mesh_of(shape, size))
    centres = geometry.points[geometry.corners].mean(axis=1)
    indicators = geometry.volumes * np.exp(-8 * ((centres - 0.3) ** 2).sum(axis=1))
    counts = []
    for stride in (1.3, 1.8, 2.3):
        marked, gain = mark(Cuts(geometry), indicators, stride, np.inf)
        assert stride <= gain < 1.1 * stride
        added = (
            Cuts(geometry).refine(marked).geometry.index_map().size_global - geometry.nodes.total
        )
        assert Cuts(geometry).outcome(marked)[0] == added
        counts.append(added)
    assert counts == sorted(set(counts))
    cramped, gain = mark(Cuts(geometry), indicators, 2.3, counts[1])
    assert counts[0] < Cuts(geometry).outcome(cramped)[0] <= counts[1]
    assert gain < 2.3


def test_nothing_is_marked_without_room_or_without_a_gap():
    geometry = Geometry(mesh_of("disk", 0.1))
    for indicators, room in ((geometry.volumes, 0), (0 * geometry.volumes, np.inf)):
        marked, gain = mark(Cuts(geometry), indicators, 2.0, room)
        assert (marked.any(), gain) == (False, 1)
