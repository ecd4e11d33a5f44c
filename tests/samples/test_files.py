"""What a bare file name is taken for."""

import json

import numpy as np
import pytest
from mesh_files import msh22, written

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.samples.files import read_sample

pytestmark = pytest.mark.filterwarnings("error")

CLOUD = np.random.default_rng(0).random((30, 4))
MATRIX = np.random.default_rng(0).integers(0, 100, (8, 9))


def array(folder, values, name="a.npy"):
    np.save(folder / name, values)
    return folder / name


def table(rows, header=None, labels=None):
    lines = [",".join(map(str, row)) for row in rows]
    if labels is not None:
        lines = [f"{label},{line}" for label, line in zip(labels, lines, strict=True)]
    return "\n".join(lines if header is None else [",".join(map(str, header)), *lines]) + "\n"


@pytest.mark.parametrize("columns", [2, 3])
def test_an_array_that_is_points_or_an_image_is_refused_until_it_is_settled(columns, tmp_path):
    path = array(tmp_path, CLOUD[:, :columns])
    for dimension in (2, None):
        with pytest.raises(pm.InputError, match=r"--read-as points .* or --read-as image"):
            read_sample(path, dimension)
    for points in (read_sample(path, 2, read_as="points"), pm.read_points(path, 2)):
        np.testing.assert_array_equal(points.coordinates, CLOUD[:, :2])
    np.testing.assert_array_equal(read_sample(path, 2, read_as="image").values, CLOUD[:, :columns])


@pytest.mark.parametrize(
    ("values", "dimension"), [(CLOUD[:, :2] - 0.5, 2), (CLOUD, 3), (CLOUD[:, 0], 1)]
)
def test_an_array_that_can_be_no_image_is_points(values, dimension, tmp_path):
    points = read_sample(array(tmp_path, values), dimension)
    np.testing.assert_array_equal(points.coordinates, values.reshape(30, -1)[:, :dimension])


@pytest.mark.parametrize("values", [CLOUD[:3, :2], CLOUD.T[:2]])
def test_a_tiny_or_transposed_array_is_an_image_with_a_warning(values, tmp_path):
    with pytest.warns(pm.InputWarning, match="may be points or an image"):
        np.testing.assert_array_equal(read_sample(array(tmp_path, values), 2).values, values)


@pytest.mark.parametrize("dimension", [2, None])
def test_a_matrix_is_an_image(dimension, tmp_path):
    pandas = table(MATRIX, ["", *range(9)], range(8))
    for text in (table(MATRIX), table(MATRIX).replace(",", " "), pandas):
        image = read_sample(written(tmp_path / "m.csv", text), dimension)
        np.testing.assert_array_equal(image.values, MATRIX)
    path = written(tmp_path / "m.csv", table(MATRIX, range(9)))
    with pytest.raises(pm.InputError, match="may number the columns"):
        read_sample(path, dimension)
    np.testing.assert_array_equal(read_sample(path, dimension, first_row="names").values, MATRIX)


@pytest.mark.parametrize("dimension", [2, None])
@pytest.mark.parametrize("header", [None, ["", "V1", "V2", "V3", "V4", "V5"]])
def test_a_narrow_matrix_is_refused_with_the_way_to_read_it(header, dimension, tmp_path):
    path = written(tmp_path / "m.csv", table(MATRIX[:, :5], header, header and range(1, 9)))
    with pytest.raises(pm.InputError, match="If these are pixel values, pass --read-as image"):
        read_sample(path, dimension)
    np.testing.assert_array_equal(pm.read_image(path).values, MATRIX[:, :5])


def test_named_points_are_no_image(tmp_path):
    with pytest.raises(pm.InputError, match="it is points, not an image"):
        pm.read_image(written(tmp_path / "p.csv", "x,y,weight\n1,2,3\n"))


def test_flags_and_keys_reach_the_readers(tmp_path, capsys):
    mesh = written(tmp_path / "square.msh", msh22())
    written(tmp_path / "p.csv", "0,1\n0.25,0.5\n")
    (tmp_path / "a.pgm").write_text("P2 2 1 255 0 10\n")
    samples = '{points = "p.csv", first_row = "names"}, {image = "a.pgm", white = 10}'
    path = written(tmp_path / "p.toml", f'mesh.file = "{mesh.name}"\nsamples = [{samples}]')
    points, image = pm.read_problem(path).samples(None, 2)
    assert (points.coordinates.tolist(), image.values.tolist()) == ([[0.25, 0.5]], [[1, 0]])

    matrix = written(tmp_path / "m.csv", "0,1\n0.0,7.0\n")
    flags = ["--white", "10", "--read-as", "image", "--first-row", "names", "--no-plot", "-q"]
    assert (
        main(["grid", str(tmp_path / "a.pgm"), str(matrix), *flags, "-o", str(tmp_path / "out")])
        == 0
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["dispersion"] == pytest.approx(0.25, rel=2e-3)
    assert main(["grid", str(path), "--white", "10"]) == 2
    assert "set white on a sample" in capsys.readouterr().err
