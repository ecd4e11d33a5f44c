"""Scans and cortical surfaces: known shifts in millimetres, and where nibabel finds the median."""

import nibabel
import numpy as np
import pytest
from map_files import brackets, centre, solved
from nibabel import freesurfer, gifti
from running import pdemedian, succeeded, summary_of
from scipy.spatial.transform import Rotation

import pdemedian as pm
from pdemedian.cli.main import main
from pdemedian.domains.meshing.lattice import lattice_mesh

pytestmark = pytest.mark.filterwarnings("error::pdemedian.InputWarning")

BLOB = np.pad(np.ones((2, 2, 2), np.float32), ((1, 4), (1, 2), (2, 1)))
TILT = Rotation.from_rotvec([0.3, -0.2, 1.9]).as_matrix()
STEPS = {
    "tilted": TILT * [-2, 1.5, 1],
    "sheared": TILT @ [[2, 0.5, 0], [0, 1.5, 0.4], [0, 0, 1]],
}


def affine_of(steps, origin=(-90.3, 12, 7)):
    return nibabel.affines.from_matvec(np.array(steps, float), origin)


@pytest.mark.parametrize(
    ("steps", "suffix"), [("tilted", ".nii.gz"), ("sheared", ".nii"), ("tilted", ".mgz")]
)
def test_scans_share_any_affine(steps, suffix, tmp_path):
    first = affine_of(STEPS[steps])
    second = first @ affine_of(np.eye(3), (-3, 1, 0))
    for name, affine in (("a", first), ("b", second)):
        nibabel.save(nibabel.Nifti1Image(BLOB, affine), tmp_path / (name + suffix))
    summary = solved(tmp_path, tmp_path / f"a{suffix}", tmp_path / f"b{suffix}", accuracy=0.3)
    assert brackets(summary, np.linalg.norm((second - first)[:3, 3])) and summary["guaranteed"]
    median = nibabel.load(tmp_path / f"out/median_pixels{suffix}")
    np.testing.assert_allclose(median.affine[:3, :3], STEPS[steps], atol=1e-5)
    found = centre(median.get_fdata(), median.affine)
    np.testing.assert_allclose(found, centre(BLOB, second), atol=0.5)


def test_a_sheared_slice_has_true_lengths(tmp_path):
    series = np.stack([BLOB[:, :, 2:3], np.roll(BLOB[:, :, 2:3], (3, 2), (0, 1))], axis=3)
    nibabel.save(nibabel.Nifti1Image(series, affine_of(STEPS["sheared"])), tmp_path / "a.nii")
    summary = solved(tmp_path, tmp_path / "a.nii", "--stack", accuracy=0.01)
    assert brackets(summary, np.linalg.norm(STEPS["sheared"] @ [3, 2, 0]))
    median = nibabel.load(tmp_path / "out/median_pixels.nii").get_fdata()
    assert abs(median - series[..., 1] / 4).sum() < 0.1


def test_different_tilts_are_refused_unless_the_places_are_set_aside(tmp_path):
    both = [tmp_path / "a.nii", tmp_path / "b.nii"]
    for path, angle in zip(both, (0.1, 0.2), strict=True):
        steps = Rotation.from_rotvec([angle, 0, 0]).as_matrix()
        nibabel.save(nibabel.Nifti1Image(BLOB, affine_of(steps)), path)
    with pytest.raises(pm.InputError, match=r"a.nii is tilted.*b.nii is tilted.*--pixel-size"):
        pm.median(both)
    assert [pm.read_image(path, pixel_size=2).box for path in both] == [(0, 0, 0, 14, 10, 10)] * 2


def test_one_grid_stored_in_two_orders_keeps_its_voxels(tmp_path):
    affine, values = affine_of(1.2 * np.eye(3)), BLOB[:, :, 2:3]
    nibabel.Nifti1Image(values, affine).to_filename(a := tmp_path / "a.nii")
    moved = nibabel.Nifti1Image(np.roll(values, 3, axis=0), affine)
    moved.as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename(b := tmp_path / "b.nii")
    assert pm.read_image(a).box != pm.read_image(b).box
    assert brackets(solved(tmp_path, a, b), 3.6)
    median = nibabel.load(tmp_path / "out/median_pixels.nii")
    np.testing.assert_array_equal(median.affine, nibabel.load(a).affine)
    assert abs(median.get_fdata() - moved.get_fdata() / 4).sum() < 0.2


def folded_sheet():
    """A flat sheet bent by a right angle, so that paths along it are known, and a loose vertex."""
    flat = lattice_mesh([0, 0, 24, 8], [12, 4])
    u, v = flat.points.T
    points = np.column_stack([np.minimum(u, 12), v, np.maximum(u - 12, 0)])
    bumps = [np.float32(np.r_[0, (u == at) * (1 + v)]) for at in (4, 18)]
    return np.float32([[99, 99, 99], *points]), np.int32(flat.cells + 1), bumps


def write_gifti(path, *arrays, intents=("shape", "shape")):
    listed = [gifti.GiftiDataArray(*pair) for pair in zip(arrays, intents, strict=False)]
    gifti.GiftiImage(darrays=listed).to_filename(path)


def write_mgh(path, values):
    nibabel.MGHImage(values[:, None, None], np.eye(4)).to_filename(path)


@pytest.fixture
def sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points, faces, bumps = folded_sheet()
    write_gifti("lh.surf.gii.gz", points, faces, intents=("pointset", "triangle"))
    freesurfer.write_geometry("lh.pial", points, faces)
    return bumps


@pytest.mark.parametrize(
    ("surface", "suffix", "write", "output", "read"),
    [
        (
            "lh.surf.gii.gz",
            ".func.gii",
            write_gifti,
            "shape.gii",
            lambda p: nibabel.load(p).agg_data(),
        ),
        ("lh.pial", ".thickness", freesurfer.write_morph_data, "curv", freesurfer.read_morph_data),
        ("lh.pial", ".mgh", write_mgh, "mgz", lambda p: nibabel.load(p).get_fdata().ravel()),
    ],
)
def test_fields_move_along_their_surface(sheet, surface, suffix, write, output, read, tmp_path):
    for name, values in zip("ab", sheet, strict=True):
        write(name + suffix, values)
    summary = solved(tmp_path, f"a{suffix}", f"b{suffix}", "--mesh", surface, accuracy=0.002)
    assert brackets(summary, 14) and summary["guaranteed"] and len(summary["levels"]) > 1
    median, (points, faces, _) = read(f"out/median_vertices.{output}"), folded_sheet()
    masses = median * np.bincount(faces.ravel()) * 2 / 3
    assert masses.sum() == pytest.approx(1)
    values = sheet[1][faces]
    moments = np.einsum("ca,cad->d", values + values.sum(axis=1, keepdims=True), points[faces])
    assert masses @ points == pytest.approx(moments / values.sum() / 4, abs=0.02)


def test_vertices_on_two_ranks_in_problem_files_and_in_python(sheet, tmp_path):
    sheet[0][5] = -0.25
    write_gifti("both.gii", *sheet)
    sample = '{ vertex_data = "both.gii", stack = true, clip_negative = true }'
    (tmp_path / "p.toml").write_text(f'mesh.file = "lh.pial"\nsamples = [{sample}]')
    words = ["solve", "p.toml", "--weights", "1", "3", "--refine", "1", "--certify", "--no-plot"]
    succeeded(pdemedian(*words, "-o", "two", ranks=2))
    assert main([*words, "-q"]) == 0
    one, two = (nibabel.load(f"{at}/median_vertices.shape.gii").agg_data() for at in ("out", "two"))
    np.testing.assert_allclose(one, two, atol=1e-3 * one.max())
    samples = pm.read_samples("both.gii", stack=True, clip_negative=True)
    result = pm.solve(pm.read_mesh("lh.pial", refine=1), samples, [1, 3], certify=True)
    for summary in (summary_of("two"), result.summary):
        assert brackets(summary, 14)
        assert "[1]: 1 negative value(s) count as zero. They summed to 1% " in summary["notes"][0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.gii a.gii", "pass it with --mesh"),
        ("a.gii a.gii --mesh square", "need their GIfTI or FreeSurfer surface"),
        ("a.gii lh.pial", "is a mesh, not a sample"),
        ("a.gii a.gii --mesh a.gii", "holds no surface"),
        ("a.gii short.gii --mesh lh.pial", "has 65 values, but lh.pial has 66 vertices"),
        ("a.gii both.gii --mesh lh.pial", "holds 2 arrays"),
        ("a.gii label.gii --mesh lh.pial", "holds labels"),
        ("a.gii lh.sulc --mesh lh.pial", "--clip-negative"),
        *((f"a.gii cut.{name} --mesh lh.pial", "truncated") for name in ("a.gii", "lh.sulc")),
        *((f"a.gii a.gii --mesh cut.{x}", "truncated") for x in ("lh.pial", "lh.surf.gii.gz")),
    ],
)
def test_what_fits_no_surface_is_refused(sheet, words, cause, tmp_path, capsys):
    write_gifti("a.gii", sheet[0])
    write_gifti("short.gii", sheet[0][1:])
    write_gifti("both.gii", *sheet)
    write_gifti("label.gii", np.int32(sheet[0]), intents=["label"])
    freesurfer.write_morph_data("lh.sulc", sheet[0] - 1)
    for path in list(tmp_path.iterdir()):
        path.with_name(f"cut.{path.name}").write_bytes(path.read_bytes()[:-40])
    assert main(["solve", *words.split()]) == 2
    assert cause in capsys.readouterr().err
