import numpy as np
import pytest
from mesh_files import written

from pdemedian.samples.kinds import Points
from pdemedian.samples.tables.points import read_points
from pdemedian.samples.tables.table import read_table
from pdemedian.support.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "x,y,weight\n0.5,-1.25,2\n3,0.125,1500\n"
DIALECTS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "  x     y  weight\n0.5 -1.25\t   2\n  3 0.125    1500  \n",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"x","y","weight"\n"0,5","-1,25",2\n3,"0,125",1500\n',
    "thousands points": "x;y;weight\n0,5;-1,25;2\n3;0,125;1.500,0\n",
    "thousands spaces": "x;y;weight\n0,5;-1,25;2\n3;0,125;1\u202f500\n",
    "thousands commas": 'x,y,weight\n0.5,-1.25,2\n3,0.125,"1,500"\n',
    "exponents": "x,y,weight\n5.0D-01,−1.25,+2.\n3e0,.125,1.5E+3\n",
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no header": CLEAN.partition("\n")[2],
    "other order": "Weight, Y (m), X (m)\n2, -1.25, 0.5\n1500, 0.125, 3\n",
    "units between spaces": "x [m] y [m] weight\n0.5 -1.25 2\n3 0.125 1500\n",
    "title": "Survey of May 2024\n\n" + CLEAN,
    "padded title": "Survey;2024;\n;;\n" + CLEAN.replace(",", ";"),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "comments": "# made by hand\n" + CLEAN.replace("2\n", "2 # checked\n# 9,9,9\n"),
    "header in a comment": "# weight y x\n2 -1.25 0.5\n1500 0.125 3\n",
    "pandas index": ",x,y,weight\n0,0.5,-1.25,2\n1,3,0.125,1500\n",
    "pandas index and numbers": ",0,1,2\n0,0.5,-1.25,2\n1,3,0.125,1500\n",
    "pandas labels and numbers": ";0;1;2\na;0,5;-1,25;2\nb;3;0,125;1500\n",
    "labels": 'name,x,y,weight\n"a, b\nc",0.5,-1.25,2\nd; e,3,0.125,1500\n',
    "constant z": "x,y,z,mass\n0.5,-1.25,7,2\n3,0.125,7,1500\n",
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_points(dialect, tmp_path):
    points = read_points(written(tmp_path / "p.csv", DIALECTS[dialect]), 2)
    assert points.coordinates.tolist() == [[0.5, -1.25], [3, 0.125]]
    assert points.weights.tolist() == [2, 1500]


def test_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="Windows-1252"):
        table = read_table(written(tmp_path / "t.csv", "name;a\nZürich;1,5\n".encode("cp1252")))
    assert table.text(0) == ["Zürich"]
    assert table.numbers([1]).tolist() == [[1.5]]


def test_lines_count_everything_in_the_file(tmp_path):
    text = '# note\n\nx,y,name\n1,2,"two\nlines"\n\n3,4,b\n'
    assert read_points(written(tmp_path / "p.csv", text), 2).lines.tolist() == [4, 7]


def test_labelled_and_ragged_rows(tmp_path):
    text = "id;Station;Note;am;pm\r\n7;Acton Town   ; ;1;2\r\n8;Bank, north;;3\r\n"
    table = read_table(written(tmp_path / "t.csv", text))
    assert table.header == ["id", "Station", "Note", "am", "pm"]
    assert table.text(1) == ["Acton Town", "Bank, north"]
    assert table.numeric_columns().tolist() == [True, False, False, True, True]
    np.testing.assert_equal(table.numbers([3, 4], allow_empty=True), [[1, 2], [3, np.nan]])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("2024-05-17\n1,2\n4,3\n", "skipped as a title"),
        ("name,x,y\na,1,2\n#2,5,5\nb,4,3\n", "line 3: skipped as a comment"),
        ("Survey\n1,2\n4,3\n", "skipped as a title"),
        ("x,y,population\n1,2,5\n4,3,6\n", "'population' is not used"),
    ],
)
def test_what_is_left_out_is_mentioned(text, warning, tmp_path):
    with pytest.warns(InputWarning, match=warning):
        points = read_points(written(tmp_path / "p.csv", text), 2)
    assert points.coordinates.tolist() == [[1, 2], [4, 3]]
    assert points.weights is None


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_pandas_header_is_refused_until_it_is_settled(delimiter, tmp_path):
    path = written(tmp_path / "p.csv", "0,1\n0.75,0.25\n1.0,0.5\n".replace(",", delimiter))
    with pytest.raises(InputError, match=r"line 1: .*--first-row names or --first-row data"):
        read_points(path, 2)
    rows = [[0.75, 0.25], [1, 0.5]]
    assert read_points(path, 2, first_row="names").coordinates.tolist() == rows
    assert read_points(path, 2, first_row="data").coordinates.tolist() == [[0, 1], *rows]


@pytest.mark.parametrize("text", ["0,1\n1,0\n", "1,2\n0.5,0.5\n", "0\n0.5\n"])
def test_a_first_row_that_is_likelier_data_is_kept_with_a_warning(text, tmp_path):
    with pytest.warns(InputWarning, match="may number the columns"):
        points = read_points(written(tmp_path / "p.csv", text), 2 if "," in text else 1)
    assert len(points.coordinates) == 2


@pytest.mark.parametrize("text", ["0,1\n", "0.0,1.0\n0.5,0.5\n", "x,y\n0,1\n0.5,0.5\n"])
def test_a_first_point_that_can_be_no_header_is_kept(text, tmp_path):
    assert read_points(written(tmp_path / "p.csv", text), 2).coordinates[0].tolist() == [0, 1]


def test_a_fault_under_pandas_header_is_placed(tmp_path):
    with pytest.raises(InputError, match=r"line 3, column 2 \('0'\): a number is missing"):
        read_points(written(tmp_path / "p.csv", ",0,1\n0,0.5,0.5\n1,,0.1\n"), 2)


def test_a_point_is_not_dropped_as_names(tmp_path):
    with pytest.raises(InputError, match=r"'0\.5,0\.5' is data"):
        read_points(written(tmp_path / "p.csv", "0.5,0.5\n0.2,0.1\n"), 2, first_row="names")


def test_row_counter_without_a_header_is_questioned(tmp_path):
    with pytest.warns(InputWarning, match="counts the rows"):
        read_points(written(tmp_path / "p.csv", "0,0.5,0.5\n1,0.2,0.1\n2,0.3,0.9\n"), 2)


@pytest.mark.parametrize(
    "first", ["0.1 0.2", "0.1", "NA,0.2", "0.1;0.2", "1_0,2", "inf,1", "-0.1 -0.2", "nan,nan"]
)
@pytest.mark.parametrize("header", ["", "x,y\n"])
def test_damaged_first_row_is_never_skipped(header, first, tmp_path):
    with pytest.raises(InputError):
        read_points(written(tmp_path / "p.csv", f"{header}{first}\n0.3,0.4\n0.5,0.6\n0.7,0.8\n"), 2)


def test_points_that_may_be_thousands_need_evidence(tmp_path):
    with pytest.raises(InputError, match=r"line 2, column 1 \('x'\): '1.234' is ambiguous"):
        read_points(written(tmp_path / "p.csv", "x;y\n1.234;12\n"), 2)
    points = read_points(written(tmp_path / "p.csv", "x;y\n1.234;12.5\n"), 2)
    assert points.coordinates.tolist() == [[1.234, 12.5]]


def test_comma_on_the_line_is_settled_by_the_header(tmp_path):
    path = tmp_path / "p.csv"
    with pytest.raises(InputError, match="'0,5' is ambiguous"):
        read_points(written(path, "0,5\n1,25\n"), 1)
    assert read_points(written(path, "x\n0,5\n1,25\n"), 1).coordinates.tolist() == [[0.5], [1.25]]
    assert read_points(written(path, "x,weight\n0,5\n1,25\n"), 1).weights.tolist() == [5, 25]


def test_one_name_above_commas_is_ambiguous(tmp_path):
    with pytest.raises(InputError, match="'height' may name one column"):
        read_table(written(tmp_path / "t.csv", "height\n1,75\n1,8\n"))


def test_label_may_run_over_a_line_end(tmp_path):
    table = read_table(written(tmp_path / "t.csv", '"Acton\nTown",1,2\nBank,3,4\n'))
    assert table.text(0) == ["Acton Town", "Bank"]


@pytest.mark.parametrize("suffix", [".npy", ".txt"])
def test_third_column_is_a_weight_in_the_plane_and_z_in_space(suffix, tmp_path):
    rows, path = np.random.default_rng(0).random((500, 3)), tmp_path / f"p{suffix}"
    (np.save if suffix == ".npy" else np.savetxt)(path, rows)
    np.testing.assert_array_equal(read_points(path, 2).weights, rows[:, 2])
    np.testing.assert_array_equal(read_points(path, 3).coordinates, rows)


def test_points_take_lists():
    points = Points([0.1, 0.2], [1e308, 1e308])
    assert points.coordinates.tolist() == [[0.1], [0.2]]
    assert np.isfinite(points.weights.sum())


@pytest.mark.parametrize(
    "arguments",
    [([],), ([[0, np.inf]],), ([[1j, 0]],), (np.ones((2, 5)),), ([[0, 0]], [1, 2]), (["a"],)],
)
def test_points_check_themselves(arguments):
    with pytest.raises(InputError, match="points"):
        Points(*arguments)
