"""Seeded damage to valid inputs: each is either read, or refused with an InputError."""

import random
from contextlib import suppress

import numpy as np
import pytest
from mesh_files import FACES, SQUARE, TETRAHEDRON, msh22, msh_field, with_meshio, written

from pdemedian.domains.files import read_mesh
from pdemedian.domains.formats.writing import write_mesh
from pdemedian.problems.files import read_problem
from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.tables.points import read_points
from pdemedian.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore::pdemedian.support.errors.InputWarning")

ROUNDS = 400
SCRAPS = [
    *(letter.encode() for letter in "\0\t\n\r \"'#,;|.-+=\\/[]{}()<>*^&019exyzé−²٣\ufeff\u00a0"),
    *(b"\xff", b"\xff\xfe", b"nan", b"inf", b"1e999", b"1e-320", b"9" * 30, b"9" * 5000),
    *(b"true", b"[]", b"[[]]", b'""', b"1,234", b"sep=;\n", b"not ", b"max(", b"\n\n"),
]
TABLES = [
    b"x,y,weight\n0.5,0.25,2\n0.1,0.75,1\n",
    b'Title\n\nname;Y;X\n"a;b";0,25;1.000,5\nc;0,75;2\n',
    b"# x y\n1 2\n3 4 # note\n",
    b"1\t2\n",
    "x\n0,5\n1\n".encode("utf-16"),
]
PROBLEMS = [
    b'[mesh]\nshape = "disk"\nsize = 0.1\ncenter = [0, 1]\nradius = 2\n[[samples]]\n'
    b'formula = "x"\nweight = 2\n[solver]\np = [4, inf]\nmax_iterations = 9\n',
    b'mesh = {shape = "polygon", vertices = [[0, 0], [1, 0], [0, 1]]}\nsamples = ['
    b'{points = [[0.1, 0.2]], name = "a"}, {image = "a.npy", box = [0, 0, 1, 1], bright = true}]',
    b'case = "cosine"\n[mesh]\nsize = 0.5\n[solver]\npetsc_options = {a = 1}\n',
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 12, len(data)])
        filler = rng.choice([b"", rng.choice(SCRAPS), rng.choice(SCRAPS), 2 * data[start:end]])
        data = data[:start] + filler + data[end:]
    return data


def survives(originals, read, rounds=ROUNDS):
    rng, refused = random.Random(0), 0
    for _ in range(rounds):
        data = damaged(rng.choice(originals), rng)
        try:
            read(data)
        except InputError:
            refused += 1
        except Exception as error:
            pytest.fail(f"{error!r} for {data[:2000]!r}")
    assert 0 < refused < rounds


@pytest.mark.parametrize("dimension", [1, 2])
def test_tables(dimension, tmp_path):
    def read(data):
        points = read_points(written(tmp_path / "p.csv", data), dimension)
        assert points.coordinates.shape == (len(points.lines), dimension)

    survives(TABLES, read)


def test_formulas():
    def read(data):
        assert Formula(data.decode(errors="replace"))(np.eye(3)).shape == (3,)

    survives([b"exp(-50*((x-0.3)**2 + y^2))", b"where(0 < x < 1 and not z, max(1, y), pi)"], read)


def test_problem_files(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 2)))

    def read(data):
        problem = read_problem(written(tmp_path / "p.toml", data))
        assert len(problem.samples(None, 2)) == len(problem.weights)

    survives(PROBLEMS, read)


@pytest.mark.parametrize("suffix", [".msh", ".xdmf"])
def test_meshes(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    text = msh22(more=msh_field("ElementData", "f", {1: 1, 2: 2})).encode()
    write_mesh(read_mesh(written(tmp_path / "first.msh", text)), path)
    originals = [path.read_bytes()]
    if suffix == ".msh":
        for version, binary in (("gmsh22", True), ("gmsh", False)):
            options = {"file_format": version, "binary": binary}
            originals += [
                with_meshio(path, TETRAHEDRON, [("triangle", FACES)], options).read_bytes()
            ]
        originals.append(text)

    def read(data):
        assert np.isfinite(read_mesh(written(path, data)).points).all()

    survives(originals, read)


@pytest.fixture(
    params=[
        *((".msh", mode) for mode in [(2.2, 0, 1), (2.2, 1, 1), (4.0, 0, 0), (4.1, 0, 1)]),
        *((suffix, {"binary": binary}) for suffix in (".ply", ".stl") for binary in (True, False)),
        (".xdmf", {"data_format": "XML"}),
        (".off", {}),
    ],
    ids=str,
)
def whole_file(request, gmsh, tmp_path, vtk_in_process):
    suffix, mode = request.param
    path = tmp_path / f"a{suffix}"
    if suffix != ".msh":
        cells = [("triangle", [[1, 4, 2]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[3, 2, 5]])]
        points = np.array([*SQUARE, [2, 0.5, 0], [0.5, 2, 0]])
        return with_meshio(path, points, cells[:: 2 - (suffix in (".ply", ".xdmf"))], mode)
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 0.9)
    gmsh.model.mesh.generate(2)
    for option, value in zip(("MshFileVersion", "Binary", "SaveParametric"), mode, strict=True):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(path))
    return path


def test_cut_file_is_refused_or_gives_the_whole_mesh(whole_file):
    data, whole = whole_file.read_bytes(), read_mesh(whole_file)
    for end in [*random.Random(0).sample(range(len(data)), 60), *range(len(data) - 30, len(data))]:
        with suppress(InputError):
            mesh = read_mesh(written(whole_file, data[:end]))
            np.testing.assert_array_equal(mesh.points[mesh.cells], whole.points[whole.cells])


def test_changed_file_is_refused_or_gives_a_mesh(whole_file):
    def read(data):
        assert np.isfinite(read_mesh(written(whole_file, data)).points).all()

    survives([whole_file.read_bytes()], read, rounds=120)


def test_changed_obj_file(tmp_path, vtk_in_process):
    def read(data):
        assert np.isfinite(read_mesh(written(tmp_path / "a.obj", data)).points).all()

    text = b"o a\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\ng b\nf 1/1 2/1 3/1\nf -4 -2 -1\n"
    survives([text], read, rounds=120)


def test_crash_of_vtk_is_a_refusal(tmp_path, monkeypatch):
    path = with_meshio(tmp_path / "a.vtu")
    written(tmp_path / "vtkmodules.py", "import os; os.abort()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="VTK stopped with status -6"):
        read_mesh(path)
