"""Files that have one right reading, and an obvious wrong one."""

import struct
import tomllib

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
from mesh_files import written
from packaging.requirements import Requirement
from running import ROOT
from scipy import io, sparse

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.plots.saving import labels
from pdemedian.problems.files import problem_from_files
from pdemedian.problems.spanning import problem_from_samples
from pdemedian.samples.line.files import TableLayout, read_line_samples

pytestmark = pytest.mark.filterwarnings("error::pdemedian.InputWarning")

PIXELS = np.eye(8, 9) / 2
STACK = np.array([np.roll(PIXELS, k, axis=1) for k in range(3)])
PIVOT = pd.DataFrame(PIXELS, pd.Index(52 - np.arange(8) / 2, name="lat"), 5 + np.arange(9) / 2)


def cost_of(folder, keys):
    text = f"mesh.shape = 'square'\nsamples = [{{formula = '1'}}]\n[cost]\n{keys}"
    return pm.read_problem(written(folder / "p.toml", text)).read_cost(None, 2).values


@pytest.mark.parametrize("bright", ["true", "false"])
@pytest.mark.parametrize("kind", [np.float32, np.int16, np.uint32])
def test_a_cost_raster_keeps_its_scale(kind, bright, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", cost := np.pad([[40]], 3, constant_values=4).astype(kind))
    np.testing.assert_array_equal(cost_of(tmp_path, f"image = 'a.tif'\nbright = {bright}"), cost)


def test_a_cost_that_is_read_as_a_picture_says_so(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full((2, 2), 4, np.uint16))
    with pytest.warns(pm.InputWarning, match="a value v costs v/65535"):
        cost_of(tmp_path, "image = 'a.tif'\nbright = true")
    assert cost_of(tmp_path, "image = 'a.tif'\nbright = true\nwhite = 8").max() == 0.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_cost_as_a_spreadsheet_saves_it(encoding, tmp_path):
    text = ";Friction;;;\r\n;;;;\r\n1,5;2;3;4;5\r\n;;;;\r\n7;5;6;7;8,25\r\n"
    (tmp_path / "A.CSV").write_bytes(text.encode(encoding))
    with pytest.warns(pm.InputWarning, match="'Friction' was skipped as a title"):
        values = cost_of(tmp_path, "Image = 'A.CSV'")
    assert values.tolist() == [[1.5, 2, 3, 4, 5], [7, 5, 6, 7, 8.25]]


def test_a_problem_file_in_any_case(tmp_path):
    text = '[Mesh]\nShape = "DISK"\n[[SAMPLES]]\nFormula = "1"\n[Solver]\nMethod = "Splitting"'
    problem = pm.read_problem(written(tmp_path / "p.toml", text))
    assert (problem.mesh.shape, problem.solver) == ("disk", {"method": "splitting"})
    with pytest.raises(pm.InputError, match="method is given twice"):
        pm.read_problem(written(tmp_path / "p.toml", text + '\nmethod = "snes"'))


@pytest.mark.parametrize(
    "frame",
    [
        PIVOT,
        PIVOT.rename_axis(None),
        PIVOT.rename(columns="E{}".format),
        PIVOT.rename(index="N{}".format),
        PIVOT.rename(index="N{}".format, columns="E{}".format),
    ],
)
@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
def test_the_labels_of_a_pivot_table_are_no_pixels(frame, dialect, tmp_path):
    frame.to_csv(path := tmp_path / "a.csv", **dialect)
    np.testing.assert_array_equal(pm.read_image(path).values, PIXELS)
    frame.where(frame > 0).to_csv(path, **dialect)
    np.testing.assert_array_equal(pm.read_image(path, no_data=np.nan).values, PIXELS)


def test_doubtful_labels_are_questioned(tmp_path):
    PIVOT.rename_axis("0").to_csv(path := tmp_path / "a.csv")
    with pytest.warns(pm.InputWarning, match="the first column looks like labels"):
        pm.read_image(path)
    PIVOT.iloc[[1, 0, 5]].to_csv(path)
    with pytest.raises(pm.InputError, match="--first-row names"):
        pm.read_image(path)
    with pytest.warns(pm.InputWarning, match="not evenly spaced"):
        assert pm.read_image(path, first_row="names").values.shape == (3, 9)


def test_totals_are_no_data(tmp_path):
    long = PIVOT.stack().rename_axis(["lat", "lon"]).reset_index(name="n")
    long.pivot_table("n", "lat", "lon", "sum", margins=True).to_csv(path := tmp_path / "a.csv")
    with pytest.warns(pm.InputWarning, match="totals"):
        np.testing.assert_array_equal(pm.read_image(path).values, PIXELS[::-1])
    written(path, "town,x,y,weight\n,m,m,-\nA,1,2,3\nB,4,5,6\nTotal,5,7,9\n")
    with pytest.warns(pm.InputWarning, match="line 5: skipped as a row of totals"):
        assert pm.read_points(path).weights.tolist() == [3, 6]


TOWNS = "Census 2021\n\nTown;E;N;Height;People;Lat_DD;Lon_DD\nA;1;2;3;4;0;90\nB;5;6;7;-2;90;0\n"


@pytest.mark.parametrize(
    ("columns", "dimension", "coordinates", "weights"),
    [
        (["n", "E"], None, [[2, 1], [6, 5]], None),
        (["E", "N", "People"], 2, [[1, 2], [5, 6]], [4, 0]),
        (["E", "N", "Height"], 3, [[1, 2, 3], [5, 6, 7]], None),
        (["weight=People", 2, "3"], None, [[1, 2], [5, 6]], [4, 0]),
        (["E", "N", "z=Height"], None, [[1, 2, 3], [5, 6, 7]], None),
        (["E", "N", "Height", "People"], None, [[1, 2, 3], [5, 6, 7]], [4, 0]),
        (["Lat_DD", "Lon_DD", "People"], None, [[0, 1, 0], [0, 0, 1]], [4, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*skipped as a title")
def test_columns_are_chosen(columns, dimension, coordinates, weights, tmp_path):
    path = written(tmp_path / "a.csv", TOWNS)
    points = pm.read_points(path, dimension, columns=columns, clip_negative=True)
    np.testing.assert_allclose(points.coordinates, coordinates, atol=1e-12)
    np.testing.assert_array_equal(points.weights, weights)
    assert len(points.notes) == bool(weights)


def test_columns_that_leave_a_doubt(tmp_path):
    path = written(tmp_path / "a.csv", TOWNS)
    with pytest.warns(pm.InputWarning, match="write weight=Height or z=Height"):
        assert pm.read_points(path, columns=["E", "N", "Height"]).weights.tolist() == [3, 7]
    for columns, cause in (
        (["E", "N", "Height", "People"], "at most one weight"),
        (["E", "N", "People"], "--clip-negative"),
        (["E", "E"], "twice"),
        (["Lon_DD", "Lat_DD"], "need a sphere"),
        ("E N", "must be a list"),
    ):
        with pytest.raises(pm.InputError, match=cause):
            pm.read_points(path, 2, columns=columns)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", lambda path: np.save(path, STACK)),
        ("a.mat", lambda path: io.savemat(path, {"a": np.dstack(STACK)})),
        (
            "a.tif",
            lambda path: tifffile.imwrite(
                path, np.float32(STACK), imagej=True, metadata={"axes": "TYX"}
            ),
        ),
    ],
)
def test_one_file_may_list_the_samples(name, write, tmp_path):
    write(path := tmp_path / name)
    toml = written(tmp_path / "p.toml", f"[[samples]]\nimage = '{name}'\nstack = true\nweight = 2")
    for problem in (
        problem_from_files([path], stack=True),
        problem_from_files([path], mesh_file="square", stack=True),
        problem_from_samples(path, stack=True),
        pm.read_problem(toml),
    ):
        assert problem.names == ["1", "2", "3"] and problem.weights.tolist() == [1 / 3] * 3
        np.testing.assert_array_equal([one.values for one in problem.samples(None, 2)], STACK)
    words = f"solve {path} --stack --weights 1 1 5 --size 0.05 -q --no-plot -o {tmp_path}/out"
    assert main(words.split()) == 0
    (median,) = pm.read_samples(tmp_path / f"out/median_pixels{path.suffix}", bright=True)
    np.testing.assert_array_equal(median.values.argmax(axis=1), STACK[2].argmax(axis=1))


@pytest.mark.filterwarnings("default::pdemedian.InputWarning")
@pytest.mark.parametrize("command", ["solve --size 0.5", "grid"])
def test_a_lone_sample_is_questioned(command, tmp_path, capsys):
    np.save(tmp_path / "a.npy", STACK)
    main(f"{command} {tmp_path}/a.npy -q --no-plot -o {tmp_path}/out".split())
    assert "a.npy is the only sample" in capsys.readouterr().err


def test_files_of_one_name_are_told_apart(tmp_path):
    paths = [tmp_path / subject / "anat/t1.npy" for subject in ("sub-01", "sub-02")]
    for path in paths:
        path.parent.mkdir(parents=True)
        np.save(path, PIXELS)
    toml = written(tmp_path / "p.toml", "".join(f"[[samples]]\nimage = '{x}'\n" for x in paths))
    for problem in (
        problem_from_files(paths),
        problem_from_files(paths, mesh_file="square"),
        pm.read_problem(toml),
    ):
        assert problem.names == ["sub-01/anat/t1.npy", "sub-02/anat/t1.npy"]
    assert labels(["participant-01/t1", "participant-02/t1"], 9) == ["…1/t1", "…2/t1"]


def test_names_that_look_alike_in_a_long_table(tmp_path):
    def names(first, second):
        path = written(tmp_path / "a.csv", f"Site,nm\n{first},400\n{second},410\n".encode())
        layout = TableLayout(sample_column="site", position_column="NM")
        return [sample.name for sample in read_line_samples(path, layout).samples]

    assert names("Orl\u00e9ans", "Orle\u0301ans") == ["Orléans"]
    with pytest.warns(pm.InputWarning, match="'CO' and 'Co' count as two samples"):
        assert names("Co", "CO") == ["Co", "CO"]


@pytest.mark.parametrize("frames", [1, 2])
@pytest.mark.parametrize("extra", ["overview", "thumbnail first", "mask"])
def test_overviews_and_masks_are_no_frames(extra, frames, tmp_path):
    grey, shown = np.uint8(STACK[:frames] * 510), np.arange(9) < (4 if extra == "mask" else 9)
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as tiff:
        if extra == "thumbnail first":
            tiff.write(grey[0, ::3, ::3], subfiletype=1, metadata=None)
        for page in grey:
            tiff.write(page, metadata=None)
            if extra == "overview":
                tiff.write(page[::2, ::2], subfiletype=1, metadata=None)
            elif extra == "mask":
                tiff.write(np.tile(shown, (8, 1)), subfiletype=4, photometric="mask", metadata=None)
    values = pm.read_image(path, bright=True).values
    np.testing.assert_array_equal(values / values.max(), (2 * STACK[:frames] * shown).squeeze())


@pytest.mark.parametrize("count", ["SizeZ", "PlaneCount"])
def test_an_ome_header_cannot_announce_more_than_its_file_holds(count, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", np.uint8(STACK), metadata={"axes": "ZYX"})
    text = tifffile.tiffcomment(path).replace(f'{count}="3"', f'{count}="20000000"')
    tifffile.tiffcomment(path, text)
    with pytest.raises(pm.InputError, match="too small for its 20,000,000 planes"):
        pm.read_image(path)


def test_a_sparse_matrix_of_matlab_7_3(tmp_path):
    matrix = sparse.csc_array(STACK[1])
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        group = file.create_group("density")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(8))
        group.update(data=matrix.data, ir=np.uint64(matrix.indices), jc=np.uint64(matrix.indptr))
    np.testing.assert_array_equal(pm.read_image(path).values, STACK[1])
    with h5py.File(path, "r+") as file:
        file.create_dataset("x", data=np.ones((9, 1))).attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.raises(pm.InputError, match=r"\['density', 'x'\]: choose one"):
        pm.read_image(path)


def test_matlabs_objects_beside_an_array(tmp_path):
    def element(kind, *parts):
        data = b"".join(parts)
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)), *parts)

    def nameless(kind, count, data):
        return matrix(kind, element(5, struct.pack("<ii", count, 1)), element(1), data)

    words = (element(1, word) for word in (b"title", b"MCOS", b"string"))
    string = matrix(17, *words, nameless(13, 6, element(6, bytes(24))))
    workspace = nameless(9, 16, element(2, bytes(16)))
    for tail in (string + workspace, workspace):
        io.savemat(path := tmp_path / "a.mat", {"A": PIXELS})
        path.write_bytes(path.read_bytes() + tail)
        np.testing.assert_array_equal(pm.read_image(path).values, PIXELS)


def test_the_oldest_h5py_allowed_works_with_numpy_2():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (h5py_versions,) = (Requirement(line).specifier for line in listed if line.startswith("h5py"))
    assert "3.10.0" not in h5py_versions
