import hashlib
import json
import math
import pickle

import numpy as np
import pytest
from mesh_files import msh22, with_meshio, written
from running import python, succeeded

from pdemedian.problems.files import problem_from_files, read_problem
from pdemedian.support.errors import InputError

FULL = r"""# Größe
[mesh]
file = "data/square.msh"
[[samples]]
image = "data\new.npy"
box = [0, 0, 0.5, 1]
weight = 3
[[samples]]
points = 'data\table.csv'
name = "wells"
[[samples]]
points = [[0.1, 0.2, 4], [0.3, 0.4, 6]]
[[samples]]
formula = "x + y"
[[samples]]
group = 1
[[samples]]
field = "f"
file = "data\\other.xdmf"
[solver]
p = [4, "inf", inf]
eps = 0
petsc_options = { ksp_type = "cg", ksp_rtol = 1e-8 }
"""


@pytest.fixture
def data(tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    written(folder / "square.msh", msh22())
    written(folder / "table.csv", "x,y\n0.5,0.25\n")
    np.save(folder / "new.npy", [[1, 2]])
    with_meshio(folder / "other.xdmf", cell_data={"f": [[7.0, 8.0]]})
    return folder


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_kind_of_sample_saved_on_windows(encoding, data):
    path = written(data.parent / "p.toml", FULL.replace("\n", "\r\n").encode(encoding))
    problem = pickle.loads(pickle.dumps(read_problem(path)))
    assert problem.names == ["new.npy", "wells", "sample 3", "sample 4", "group 1", "f"]
    np.testing.assert_allclose(problem.weights, np.array([3, 1, 1, 1, 1, 1]) / 8)
    options = {"ksp_type": "cg", "ksp_rtol": 1e-8}
    assert problem.solver == {"p": [4, math.inf, math.inf], "eps": 0, "petsc_options": options}
    samples = pickle.loads(pickle.dumps(problem.samples(problem.mesh.build(), 2)))
    image, table, inline, formula, group, field = samples
    assert (image.values.tolist(), image.box) == ([[1, 2]], (0, 0, 0.5, 1))
    assert table.coordinates.tolist() == [[0.5, 0.25]]
    assert inline.weights.tolist() == [4, 6]
    assert formula(np.ones((3, 1))).tolist() == [2]
    assert (group.values.tolist(), field.values.tolist()) == ([1, 1], [7, 8])
    with pytest.raises(InputError, match="sample 5: a group lives on a mesh"):
        problem.samples(None, 2)


def test_every_input_is_hashed(data):
    path = written(data.parent / "p.toml", FULL)
    hashes = read_problem(path).input_hashes()
    assert {str(path), "data/square.msh", r"data\new.npy", r"data\table.csv"} < hashes.keys()
    files = [path, *data.iterdir()]
    assert set(hashes.values()) == {hashlib.sha256(f.read_bytes()).hexdigest() for f in files}


def test_files_that_a_geometry_includes_are_hashed(data):
    written(data / "a.geo", 'Include "b.geo";\n// Include "table.csv";\n')
    written(data / "b.geo", 'Merge "square.msh";\nInclude "a.geo";\n')
    path = written(data.parent / "p.toml", 'case = "cosine"\n[mesh]\nfile = "data/a.geo"')
    names = {str(path), "data/a.geo", "data/b.geo", "data/square.msh"}
    assert read_problem(path).input_hashes().keys() == names


def test_escaped_letter_in_a_path(data):
    (data / "new.npy").rename(data / "é.npy")
    path = written(data / "p.toml", '[[samples]]\nimage = "\\u00e9.npy"')
    assert read_problem(path).names == ["é.npy"]


@pytest.mark.parametrize(
    ("mesh", "size", "shape"),
    [
        ("", 1 / 32, "square"),
        ("[mesh]\nsize = 0.1", 0.1, "square"),
        ('[mesh]\nshape = "disk"\nsize = 0.2', 0.2, "disk"),
    ],
)
def test_case(mesh, size, shape, tmp_path):
    problem = read_problem(written(tmp_path / "p.toml", f'case = "cosine"\n{mesh}'))
    assert (problem.case, problem.mesh.size, problem.mesh.shape) == ("cosine", size, shape)
    assert (problem.names, problem.weights.tolist()) == (["sample 1", "sample 2"], [0.5, 0.5])
    assert [one(np.zeros((3, 1))).item() for one in problem.samples(None, 2)] == pytest.approx(
        [1.8, 0.2]
    )


def test_a_problem_is_read_without_dolfinx_or_mpi(tmp_path):
    path = written(tmp_path / "p.toml", 'case = "strips"')
    script = (
        "import json, sys, pdemedian as pm; sys.modules.update(mpi4py=None, dolfinx=None);"
        "print(json.dumps(pm.read_problem(sys.argv[1]).origin()))"
    )
    assert json.loads(succeeded(python("-c", script, path)).stdout) == {
        "names": ["sample 1", "sample 2", "sample 3"],
        "inputs": {str(path): hashlib.sha256(path.read_bytes()).hexdigest()},
        "mesh": {"shape": "square", "size": 1 / 64},
        "case": "strips",
    }


@pytest.mark.filterwarnings("ignore:.*may be points or an image")
def test_images_alone_span_their_own_box(data):
    toml = written(data / "p.toml", '[[samples]]\nimage = "new.npy"\n' * 2)
    for problem in (read_problem(toml), problem_from_files([data / "new.npy"] * 2)):
        box = [0, 0, 1, 0.5]
        assert problem.mesh.describe() == {"shape": "rectangle", "size": 1 / 96, "box": box}
        assert [list(image.box) for image in problem.samples(None, 2)] == [box, box]
    np.save(data / "solid.npy", np.ones((2, 2, 2)))
    assert problem_from_files([data / "solid.npy"]).mesh.size == 1 / 24
    with pytest.raises(InputError, match=r"solid\.npy is 3D"):
        problem_from_files([data / "new.npy", data / "solid.npy"])


@pytest.mark.filterwarnings("ignore:.*may be points or an image")
def test_files_lie_over_a_mesh(data):
    paths = [data / "new.npy", data / "table.csv"]
    problem = problem_from_files(paths, weights=[1, 3], mesh_file=data / "square.msh")
    image, points = problem.samples(None, 2)
    assert (image.box, points.coordinates.tolist()) == (None, [[0.5, 0.25]])
    assert problem.weights.tolist() == [0.25, 0.75]
    assert len(problem.input_hashes()) == 3
    with pytest.raises(InputError, match="has no place among the points"):
        problem_from_files(paths)
