import csv

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

from pdemedian.cli.main import main
from pdemedian.results.saved import load

# The distribution functions are (½, 1, 1), (0, ½, 1) and (0, 0, 1): the second is the median.
STATIONS = (
    "id;Station;Note;early;noon;late\r\n"
    "500;=Oak   ; ;4;4;0\r\n"
    "507;Closed ;A;0;0;0\r\n"
    "512;Elm    ; ;0;1;1\r\n"
    "530;Ash    ; ;0;0;9\r\n"
)
# Diracs at 400, 420 and 440, or at the bins 0, 4 and 8.
SPECTRA = "wavelength,a,b,c\n" + "".join(
    f"{400 + 5 * i},{int(i == 0)},{int(i == 4)},{int(i == 8)}\n" for i in range(10)
)
# B is 3/4 at 400 and 1/4 at 410, A is at 410, C is half at 410 and half at 420, and D is empty.
LONG = "site,nm,counts\nB,410,1\nA,410,2\nB,400,3\nC,410,5\nD,400,0\nC,420,5\n"
SHARES = "0.5,0\n0,0.5\n0.5,0\n0,0.5\n"


@pytest.fixture
def line(tmp_path):
    def run(text, *options):
        (tmp_path / "table.csv").write_text(text, newline="")
        words = [str(tmp_path / "table.csv"), "-o", str(tmp_path / "out"), "--no-plot", *options]
        return load(tmp_path / "out") if main(["line", *words]) == 0 else None

    return run


def rows_of(path):
    with path.open(newline="") as stream:
        return list(csv.reader(stream))[1:]


def test_labels_and_empty_rows_are_left_out_and_reported(line, tmp_path, capsys):
    summary = line(STATIONS, "--quiet").summary
    said = capsys.readouterr().err
    assert summary["distances"] == [1, 0, 0.5]
    assert summary["dispersion"] == pytest.approx(0.5)
    assert "labels, not data: 'id', 'Station', 'Note'" in said
    assert "skipped line 3 ('Closed')" in said
    assert rows_of(tmp_path / "out/median.csv") == [["1.0", "1.0", "0.5"], ["2.0", "2.0", "0.5"]]
    assert [row[0] for row in rows_of(tmp_path / "out/distances.csv")] == ["'=Oak", "Elm", "Ash"]


@pytest.mark.parametrize(
    ("text", "options", "dispersion"),
    [
        (STATIONS, "--first 2", 0.5),
        (STATIONS, "--weights 6 1 1", (1 + 1.5) / 8),
        (STATIONS, "--positions 0 10 11", (5 + 0.5 + 0.5) / 3),
        (STATIONS, "--positions 0 1", 0.25),
        (STATIONS + "Total;;;4;5;10\r\n", "", 0.5),
        ("name,a,b\nA,1,0\nB,0,1\n", "--edges 0 1 5", (3 - 0.5) / 2),
        ("name,0,10,30\nA,1,0,0\nB,0,0,1\n", "--first-row positions", 15),
        ("name,0,10,30+\nA,1,0,0\nB,0,0,1\n", "--first-row names", 1),
        ("0,1,3\n0,0,1\n", "--first-row sample", 0.125),
        ("id,a,b\n7,1,0\n9,0,1\n", "--columns a 3", 0.5),
        ("name,weight,a,b\nA,3,1,0\nnone,9,0,0\nB,1,0,1\n", "--weight-column weight", 0.25),
        ("A,-1,1\nB,3\nC,3,5,4\n", "--observations rows", (3 + 1) / 3),
        ("A,B,C\n-1,3,3\n1,,5\n,,4\n", "--observations columns", (3 + 1) / 3),
        (",0,1\n0,1.5,4.5\n1,2.5,5.5\n", "--observations columns", 1.5),
        ("0,1\n1.5,4.5\n2.5,5.5\n", "--observations columns --first-row names", 1.5),
        ("0,1\n1.5,4.5\n2.5,5.5\n", "--observations columns --first-row sample", 7 / 6),
        (",0,1,2\n0,1,0,0\n1,0,0,1\n", "", 1),
        (SPECTRA, "--position-column wavelength", 40 / 3),
        (SPECTRA, "--histograms columns --columns a c", 8 / 3),
        (SPECTRA, "--histograms columns --columns a c --edges 0 20", 16 / 3),
        ("x,a,b\n9,1,0\n5,0,0\n1,0,1\n", "--position-column 1", 4),
        (SHARES, "--histograms columns", 0.5),
        (SHARES, "--histograms rows", 0.5),
        (SPECTRA.replace("\n", "\nnm,a.u.,a.u.,-\n", 1), "--position-column wavelength", 40 / 3),
        ("x;a;b\n-;-;-\n9;1;0\n5;0;0\n1;0;1\n", "--position-column x", 4),
        ("x;a;b\n[cm-1];;\n9;1;0\n5;0;0\n1;0;1\n", "--position-column x", 4),
        (LONG, "--sample-column site --position-column nm --mass-column counts", 12.5 / 3),
        (LONG, "--sample-column 1 --position-column 2 --mass-column 3 --first 2", 3.75),
        (LONG, "--sample-column site --position-column nm --observations rows", 20 / 4),
        (
            "s,x,w\nA,0,3\nB,8,1\nA,2,3\n",
            "--sample-column s --position-column x --weight-column w",
            7 / 4,
        ),
    ],
)
def test_layouts_give_values_worked_by_hand(line, text, options, dispersion):
    assert line(text, *options.split()).summary["dispersion"] == pytest.approx(dispersion)


def test_the_selection_and_theta_reach_the_solver(line):
    result = line("name,a,b\nA,1,0\nB,0,1\n", "--selection", "horizontal", "--theta", "0.25")
    assert result.points.tolist() == [0.25, 0.25]


def test_a_doubtful_row_of_totals_is_pointed_out(line, capsys):
    assert len(line(STATIONS + ";Total;;4;5;99\r\n").weights) == 4
    assert "looks like a row of totals" in capsys.readouterr().err
    long = "--overwrite --sample-column 1 --position-column 2 --mass-column 3"
    assert len(line(LONG + "Total,2460,16\n", *long.split()).weights) == 4
    assert "'Total' looks like a total" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("name,0,10,30\nA,1,0,0\nB,0,0,1\n", "", "may be a header or a sample"),
        ("id,a,b\n7,1,0\n9,0,1\n", "", "'id' looks like a label"),
        ("name,Date,a,b\nA,43835,1,0\nB,43836,0,1\n", "", "'Date' looks like a label"),
        (",a,b\n0,1,0\n1,0,1\n", "", "it has no name"),
        ("1,5,0\n2,0,1\n3,2,2\n", "", "a count of the rows"),
        ("n,a,b,c\nA,1,2,3\nB,0,1,1\nC,4,4,8\n", "", "the total of the other columns"),
        ("n,a,b,c,d\nA,1,x,3,1\nB,0,y,1,1\n", "", "both sides of 'b'"),
        (STATIONS.replace("0;1;1", "0;n/a;1"), "", "line 4, column 5 ('noon')"),
        (STATIONS.replace("0;1;1", "0;1"), "", "a number is missing"),
        (STATIONS.replace("0;1;1", "0;-1;1"), "", "negative"),
        ("name,a,b\nA,0,0\n", "", "no sample has any mass"),
        (STATIONS, "--first 4", "3 samples have mass"),
        (STATIONS, "--weights 1 1 1 1", "4 weights were given for 3 samples"),
        (STATIONS, "--edges 0 1 2", "needs 4 numbers"),
        (STATIONS, "--positions 2 1 3", "increase"),
        (STATIONS, "--edges 0 1 --observations rows", "only one of"),
        (STATIONS, "--columns erly late", "did you mean 'early'"),
        (
            SPECTRA,
            "",
            "pass --position-column 1 if each column is a histogram, or --histograms rows",
        ),
        (SPECTRA, "--histograms columns", "'wavelength' may be positions or a histogram"),
        (SPECTRA, "--position-column 1 --edges 0 1", "only one of"),
        (SPECTRA, "--position-column 1 --histograms rows", "those in columns --position-column"),
        (SPECTRA, "--position-column c --columns a b", "must be finite and increase"),
        (LONG, "--sample-column site --position-column nm", "'counts' may hold the masses"),
        (LONG, "--sample-column site", "needs --position-column"),
        (LONG, "--sample-column 1 --position-column 2 --weight-column 3", "several weights"),
        (LONG + ",1,1", "--sample-column 1 --position-column 2 --mass-column 3", "not named"),
        (LONG + "E,1,-1", "--sample-column 1 --position-column 2 --mass-column 3", "line 8 is neg"),
        (SHARES, "", "the columns are normalised"),
        ("age,a,b\nyoung,1,0\nold,0,1\nTotal,1,1\n", "--histograms columns", "row of totals"),
        ("0,1\n1.5,4.5\n2.5,5.5\n", "--observations columns", "may number the columns"),
    ],
)
def test_doubtful_tables_are_refused_by_cause(line, capsys, text, options, cause):
    assert line(text, *options.split()) is None
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        ("age,a,b\n0-17,1,0\n18-64,0,1\n65+,1,4\n", "named like bins"),
        ("x,a,b\n10,1,0\n20,0,1\n40,1,1\n", "'x' looks like positions"),
        ("site,x,n\nA,1,5\nA,2,3\nB,1,1\nB,2,7\n", "--sample-column"),
        ("3,1\n0,2\n" * 5, "10 rows without names"),
    ],
)
def test_a_weak_sign_of_histograms_in_columns_is_pointed_out(line, capsys, text, sign):
    doubted = line(text).summary["dispersion"]
    assert sign in capsys.readouterr().err
    assert line(text, "--histograms", "rows", "--overwrite").summary["dispersion"] == doubted
    assert "warning" not in capsys.readouterr().err


def of_files(folder, contents, options):
    paths = [
        folder / f"{k}.{'csv' if isinstance(c, str) else 'npy'}" for k, c in enumerate(contents)
    ]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content) if isinstance(content, str) else np.save(path, content)
    words = [*map(str, paths), "-o", str(folder / "out"), "--no-plot", *options.split()]
    return load(folder / "out").summary if main(["line", *words]) == 0 else None


A, B = np.random.default_rng(0).random((2, 7)) * [[1], [3]]
X = np.array([1, 2, 4, 8, 9, 11, 20])
AS_OBSERVED, AS_MASSES = wasserstein_distance(A, B[:5]), wasserstein_distance(X, X, A, B)


def spectrum(masses):
    return "x,y\n(nm),(counts)\n" + "".join(f"{x},{y}\n" for x, y in zip(X, masses, strict=True))


@pytest.mark.parametrize(
    ("contents", "options", "distance"),
    [
        ([np.array([A, B])], "--positions 1 2 4 8 9 11 20", AS_MASSES),
        ([np.column_stack([X, A, B])], "--position-column 1", AS_MASSES),
        ([np.array([A, [*B[:5], np.nan, np.nan]])], "--observations rows", AS_OBSERVED),
        ([A, B[:5]], "--observations columns", AS_OBSERVED),
        ([spectrum(A), spectrum(B)], "--position-column x", AS_MASSES),
        ([spectrum(A), np.column_stack([X, B])], "--position-column 1 --mass-column 2", AS_MASSES),
    ],
)
def test_arrays_and_several_files_agree_with_scipy(tmp_path, capsys, contents, options, distance):
    summary = of_files(tmp_path, contents, options)
    assert summary["dispersion"] == pytest.approx(distance / 2, rel=1e-12)
    assert len(summary["inputs"]) == len(contents)
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("contents", "options", "cause"),
    [
        ([A, B], "", "may be a histogram or observations"),
        ([np.ones((2, 2, 2))], "", "1 or 2 axes"),
        ([np.array([[1, np.nan], [2, 1]])], "", "a number is missing"),
        ([STATIONS, STATIONS], "", "gives 3 samples"),
    ],
)
def test_doubtful_files_are_refused_by_cause(tmp_path, capsys, contents, options, cause):
    assert of_files(tmp_path, contents, options) is None
    assert cause in capsys.readouterr().err
