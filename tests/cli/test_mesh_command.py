import numpy as np
import pytest
from mesh_files import SQUARE, msh22, msh_field, total_measure, written

from pdemedian.cli.main import main
from pdemedian.domains.files import read_mesh
from pdemedian.samples.fields import field_sample, group_sample

AWKWARD = "é <b> & $c$"


@pytest.fixture
def tagged(tmp_path):
    nodes = dict(enumerate([*SQUARE, (0.25, 0.5, 0)], 1))
    cells = [(2, 1, [1, 2, 3]), (2, 1, [1, 3, 4]), (2, 2, [1, 2, 3])]
    more = f'$PhysicalNames\n1\n2 2 "{AWKWARD}"\n$EndPhysicalNames\n'
    more += msh_field("NodeData", AWKWARD, {1: 1, 2: 2, 3: 3, 4: 4})
    more += msh_field("ElementData", "c", {1: 5, 2: 6})
    text = msh22(nodes, [*cells, (1, 3, [1, 2]), (15, 4, [5])], more)
    return written(tmp_path / "in.msh", text)


def test_shape_is_described_and_written(tmp_path, capsys):
    output = tmp_path / "new" / "a.msh"
    words = ["mesh", "polygon", "--vertices", "-1", "0", "1", "0", "0", "3", "--size", "0.5"]
    assert main([*words, "-o", str(output)]) == 0
    assert "(-1, 0) to (1, 3)" in capsys.readouterr().out
    assert total_measure(read_mesh(output)) == pytest.approx(3)
    assert list(output.parent.iterdir()) == [output]


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".xdmf"])
def test_conversion_keeps_fields_and_groups(suffix, tagged):
    output = tagged.with_name(f"out{suffix}")
    assert main(["mesh", str(tagged), "-o", str(output)]) == 0
    mesh = read_mesh(output)
    np.testing.assert_array_equal(mesh.points, SQUARE[:, :2])
    assert field_sample(mesh, AWKWARD).values.tolist() == [1, 2, 3, 4]
    lower = (mesh.cells == 1).any(axis=1)
    np.testing.assert_array_equal(field_sample(mesh, "c").values, np.where(lower, 5, 6))
    if suffix != ".msh":
        np.testing.assert_array_equal(field_sample(mesh, f"group {AWKWARD}").values, lower)
        return
    np.testing.assert_array_equal(group_sample(mesh, AWKWARD).values, lower)
    assert group_sample(mesh, 1).values.all()
    assert group_sample(mesh, 3).coordinates.tolist() == [[0, 0], [1, 0]]
    assert group_sample(mesh, 4).coordinates.tolist() == [[0.25, 0.5]]


def test_gmsh_reads_what_is_written(tagged):
    output = tagged.with_name("out.msh")
    assert main(["mesh", str(tagged), "-o", str(output)]) == 0
    mesh = read_mesh(written(tagged.with_name("a.geo"), 'Merge "out.msh";\n'))
    assert total_measure(mesh) == pytest.approx(1)
    assert group_sample(mesh, AWKWARD).values.sum() == 1


def test_earlier_file_is_kept_unless_asked(tagged):
    output = tagged.with_name("out.vtu")
    assert main(["mesh", "interval", "-o", str(output)]) == 0
    earlier = output.read_text()
    assert main(["mesh", str(tagged), "-o", str(output)]) == 2
    assert output.read_text() == earlier
    assert main(["mesh", str(tagged), "-o", str(output), "--overwrite"]) == 0
    assert len(read_mesh(output).cells) == 2


@pytest.mark.parametrize(
    ("source", "text", "part"),
    [
        ("a.geo", 'Merge "part.msh";\n', "part.msh"),
        ("a.pvd", '<VTKFile><DataSet file="part.vtu"/></VTKFile>', "part.vtu"),
    ],
)
def test_file_that_the_source_names_is_not_replaced(source, text, part, tagged, capsys):
    source, part = written(tagged.with_name(source), text), tagged.with_name(part)
    assert main(["mesh", str(tagged), "-o", str(part)]) == 0
    before = part.stat().st_ino
    assert main(["mesh", str(source), "-o", str(part), "--overwrite"]) == 2
    assert "input" in capsys.readouterr().err
    assert part.stat().st_ino == before


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("sqare", "did you mean 'square'"),
        ("square --set a=1", "for a .geo file"),
        ("a.geo --set a", "NAME=NUMBER"),
        ("a.geo --radius 2", "for a shape"),
        ("polygon --vertices 0 0 1", "pairs"),
        ("square -o a.png", "must end in"),
        ("square --size nan", "positive"),
    ],
)
def test_bad_arguments(words, expected, capsys):
    assert main(["mesh", *words.split()]) == 2
    assert expected in capsys.readouterr().err
