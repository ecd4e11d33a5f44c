"""No output takes the place of a user's file, or of an input."""

import gzip
import io
import shutil
import xml.etree.ElementTree as ET
import zipfile
import zlib

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from running import ROOT
from small_problems import bumps, mesh_of, write_bumps

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.plots.saving import save_figure
from pdemedian.results.folders.ownership import is_own, mark

STORED = ROOT / "tests" / "stored" / "format1"
POINT = "points/size0.5_p4.0_eps0.025"
COMMANDS = {
    "solve": "solve bumps.toml -q",
    "study": "study bumps.toml -q --p 4 --reference 0.3 --tol 1e-3",
    "grid": "grid bumps.toml -q --resolution 8",
    "compare": "compare bumps.toml -q --resolution 6 --agreement 1",
    "line": "line table.csv --first-row sample",
}


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bumps(tmp_path, 0.5)
    (tmp_path / "table.csv").write_text("1,2,3,4\n4,3,2,1\n1,5,1,1\n")
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture(scope="module")
def result():
    return pm.solve(mesh_of("square", 0.5), bumps())


def run(command, flags="--no-plot"):
    return main(f"{COMMANDS.get(command, command)} -o out {flags}".split())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(path):
    """A user's file, in the format that its name promises where that could mislead."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".png":
        Figure((1, 1)).savefig(path, dpi=130)
    elif path.suffix == ".npz":
        np.savez(path, weights=[1.0])
    else:
        path.write_text('{"format": 1, "converged": true}' if path.suffix == ".json" else "mine")
    return path.read_bytes()


@pytest.mark.parametrize("flags", ["", "--overwrite"])
@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("solve", name) for name in ("summary.json", "fields.npz", "median.vtu")),
        *(("study", name) for name in ("study.json", "study.csv", "study.tex")),
        ("solve", "checkpoint.bin"),
        ("study", f"{POINT}/fields.npz"),
        ("grid", "fields.npz"),
        ("compare", "compare.csv"),
        ("line", "median.csv"),
        ("line", "distances.csv"),
    ],
)
def test_a_users_file_is_refused_before_any_work(out, command, name, flags, capsys):
    mine = put(out / name)
    assert run(command, flags) == 2
    assert f"{name}: not a pdemedian" in capsys.readouterr().err
    assert contents(out) == {out / name: mine}


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("solve", ["median.png"]),
        ("line", ["median.png", "median.vtu"]),
        ("study", ["medians.png", "points/a.csv", f"{POINT}/notes", "checkpoints/model.bin"]),
    ],
)
def test_a_users_files_outlive_the_results_around_them(out, command, names, capsys):
    mine = {out / name: put(out / name) for name in names}
    assert run(command) == run(command, "--overwrite") == 0
    assert f"{names[0]}: not a pdemedian file" in capsys.readouterr().err
    assert mine.items() <= contents(out).items()


def test_overwriting_removes_the_earlier_results_tables_and_no_others(out):
    assert run("line") == run("solve", "--no-plot --overwrite") == 0
    assert not list(out.glob("*.csv"))
    (out / "median.csv").write_text("from,to,mass\n0,1,1\n")
    assert run("solve", "--no-plot --overwrite") == 0
    assert (out / "median.csv").exists()


def test_overwriting_a_study_removes_its_earlier_points(out):
    assert run("study") == run("study", "--no-plot --overwrite --p 8") == 0
    assert [path.name for path in (out / "points").iterdir()] == ["size0.5_p8.0_eps0.0125"]


def test_python_keeps_a_users_files(out, result):
    mine = {out / name: put(out / name) for name in ("median.vtu", "state")}
    for attempt in (
        lambda: result.save(out, overwrite=True),
        lambda: pm.solve(result.mesh, bumps(), checkpoint=out / "state", resume=True),
    ):
        with pytest.raises(pm.InputError, match="not a pdemedian"):
            attempt()
    assert contents(out) == mine


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".xdmf"])
def test_mesh_replaces_the_file_that_is_named_if_asked_to(out, suffix):
    mine = put(path := out / f"mine{suffix}")
    command = ["mesh", "square", "--size", "1", "-o", str(path)]
    assert (main(command), path.read_bytes()) == (2, mine)
    assert main([*command, "--overwrite"]) == 0
    before = contents(out)
    assert main(["mesh", str(path), "-o", str(path), "--overwrite"]) == 2
    assert contents(out) == before != {path: mine}


def test_plot_replaces_the_file_that_is_named_and_no_other(out):
    assert run("line") == 0
    mine = put(out / "median.png")
    assert (main(["plot", "out"]), (out / "median.png").read_bytes()) == (2, mine)
    assert main(["plot", "out", "-o", "out/median.png"]) == 0
    put(out / "figure.png")
    pm.plot(pm.load(out), out / "figure.png")
    assert (out / "figure.png").read_bytes() == (out / "median.png").read_bytes() != mine


def test_plot_keeps_an_input_of_the_run_that_it_draws(out):
    Image.fromarray(np.eye(8, dtype=bool)).save("a.png")
    sample = (out.parent / "a.png").read_bytes()
    assert run("grid a.png a.png -q --bright") == 0
    assert main(["plot", "out", "-o", "a.png"]) == 2
    assert (out.parent / "a.png").read_bytes() == sample


def test_overwriting_keeps_the_copies_that_a_user_made(out):
    np.save("a.npy", np.eye(8))
    solve = "solve a.npy a.npy -q --size 0.5 --tol 0.1"
    assert run(solve) == run("study", "--no-plot -o study") == 0
    shutil.copy(out / "median_pixels.npy", out / "median_pixels.first.npy")
    shutil.copytree(f"study/{POINT}", copy := out.parent / f"study/{POINT} copy")
    before = contents(copy)
    assert run("solve", "--no-plot --overwrite") == 0
    assert run("study", "--no-plot -o study --overwrite") == 0
    assert [path.name for path in out.glob("median_pixels*")] == ["median_pixels.first.npy"]
    assert contents(copy) == before


@pytest.mark.parametrize("name", ["a.nii.gz", "a.svgz", "a.mgz"])
def test_a_compressed_file_is_marked_in_its_only_member(out, name):
    (path := out / name).write_bytes(gzip.compress(content := b"voxels" * 99))
    assert not is_own(path)
    mark(path)
    member = zlib.decompressobj(31)
    assert (member.decompress(path.read_bytes()), member.unused_data) == (content, b"")
    assert is_own(path)


def test_a_mark_in_a_second_member_is_still_known(out):
    members = (gzip.compress(text, 0, mtime=0) for text in (b"voxels", b"written by pdemedian"))
    (out / "median_pixels.nii.gz").write_bytes(b"".join(members))
    assert is_own(out / "median_pixels.nii.gz")


@pytest.mark.parametrize("link", [False, True])
@pytest.mark.parametrize(("command", "name"), [("solve", ""), ("study", POINT)])
def test_an_earlier_result_that_is_the_mesh_is_kept(out, command, name, link, capsys):
    assert run(command) == 0
    before, mesh = contents(out), out / name / "median.vtu"
    if link:
        (out.parent / "link.vtu").symlink_to(mesh)
    assert run(command, f"--overwrite --mesh {'link.vtu' if link else mesh}") == 2
    assert "was read as an input" in capsys.readouterr().err
    assert contents(out) == before


def test_an_earlier_picture_that_is_a_sample_is_kept(out, result):
    assert run("line", "") == 0
    picture = (out / "median.png").read_bytes()
    assert run("grid out/median.png out/median.png -q --resolution 4", "--overwrite") == 0
    pm.read_image(out / "median.png")
    result.save(out, overwrite=True)
    with pytest.raises(pm.InputError, match="was read as an input"):
        pm.plot(pm.load(out), out / "median.png")
    assert (out / "median.png").read_bytes() == picture


def test_a_link_in_the_output_folder_is_kept(out, result):
    (out / "fields.npz").symlink_to("nowhere")
    with pytest.raises(pm.InputError, match="not a pdemedian file"):
        result.save(out, overwrite=True)
    assert (out / "fields.npz").is_symlink()


@pytest.mark.parametrize("command", COMMANDS)
def test_unmarked_files_of_the_first_release_are_replaced(out, command, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr("pdemedian.results.folders.ownership._ENDINGS", {})
        assert run(command, "" if command in ("line", "study") else "--no-plot") == 0
    for path in out.rglob("*.vtu"):  # as that release wrote it
        meshio.vtu.write(path, meshio.read(path), compression=None, header_type="UInt64")
    assert not any(b"written by pdemedian" in data for data in contents(out).values())
    assert run(command, "--no-plot --overwrite") == 0
    assert not list(out.glob("*.png"))


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg", ".jpg"])
def test_a_marked_picture_is_valid_and_can_be_drawn_again(out, suffix):
    path = out / f"figure{suffix}"
    for width in (2, 1):
        save_figure(Figure((width, 1)), path, dpi=10)
    if suffix == ".svg":
        assert ET.parse(path).getroot().get("width") == "72pt"
    elif suffix == ".pdf":
        assert b"/MediaBox [ 0 0 72 72 ]" in path.read_bytes()
    else:
        Image.open(io.BytesIO(path.read_bytes())).verify()
        assert np.array(Image.open(path)).shape[:2] == (10, 10)


def test_the_archive_holds_fields_only(out, result):
    result.save(out)
    with np.load(out / "fields.npz") as archive:
        assert list(archive) == list(result.gather().fields)


def test_a_stray_allow_pickle_is_not_a_field(out):
    shutil.copytree(STORED / "result", out, dirs_exist_ok=True)
    stray = io.BytesIO()
    np.save(stray, False)
    with zipfile.ZipFile(out / "fields.npz", "a") as archive:
        archive.writestr("allow_pickle.npy", stray.getvalue())
    assert list(pm.load(out).fields) == list(pm.load(STORED / "result").fields)
