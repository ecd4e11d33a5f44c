"""What ranks share: large values, and the machine's memory."""

from running import python, succeeded

# Stands in for an MPI with 32-bit counts, at a size that a test can afford.
LARGE_VALUES = """
import pickle
from mpi4py import MPI
import numpy as np
from pdemedian.domains.mesh_data import MeshData
from pdemedian.fem.api import mesh_and_samples
from pdemedian.support.parallel import on_root
import pdemedian as pm

def limited(value, *protocol):
    data = pickle.dumps(value, *protocol)
    if len(data) > 100_000:
        MPI.COMM_WORLD.Abort(9)
    return data

MPI.pickle.__init__(limited, pickle.loads)
comm, values = MPI.COMM_WORLD, np.arange(90_000.0).reshape(300, 300)
line = MeshData(np.arange(5.0)[:, None], np.arange(4)[:, None] + [0, 1])
_, (image,) = mesh_and_samples(comm, lambda: line, lambda *_: [pm.Image(values)])
assert np.array_equal(image.values, pm.Image(values).values)
whole, strided = on_root(comm, lambda: (values, values[::-1, ::2]))
assert np.array_equal(whole, values) and whole.flags.writeable
assert np.array_equal(strided, values[::-1, ::2])
"""

GROUPS = """
import os, sys
from mpi4py import MPI
import dolfinx
import pdemedian as pm
from pdemedian.support.machine import memory

def report(comm, size):
    os.environ["PDEMEDIAN_MEMORY_GB"] = "8"
    assert memory.available_bytes(comm) == 4e9
    del os.environ["PDEMEDIAN_MEMORY_GB"]
    assert memory.available_bytes(comm) == 3e9
    raise pm.InputError("measured")

from pdemedian.support.machine import allowance
allowance._limits_on_this_machine = lambda: [6e9]
try:
    pm.study(report, [], folder=sys.argv[1], size=[0.5, 0.2], groups=2)
except pm.InputError as error:
    print(error, memory.available_bytes(MPI.COMM_WORLD))
"""


def test_arrays_are_not_sent_inside_one_pickle():
    succeeded(python("-c", LARGE_VALUES, ranks=2))


def test_each_group_counts_its_share_of_the_memory(tmp_path):
    printed = succeeded(python("-c", GROUPS, tmp_path, ranks=2)).stdout
    assert printed.count("measured") == printed.count("6000000000.0") == 2
