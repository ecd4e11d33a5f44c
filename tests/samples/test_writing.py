"""What is written like an input reads back as it was, and is known as pdemedian's own."""

import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from scipy import io

import pdemedian as pm
from pdemedian.results.folders.folder import atomic_file
from pdemedian.results.folders.ownership import is_own
from pdemedian.results.names import PIXELS
from pdemedian.samples.images.writing import suffix_like, write_like

pytestmark = pytest.mark.filterwarnings("error")

FLAT = np.random.default_rng(0).integers(0, 200, (9, 12), dtype=np.uint8)
SOLID = np.random.default_rng(1).integers(0, 200, (2, 5, 7), dtype=np.uint8)
TURNED = np.array([[0, 0, -3, 4], [0.5, 0, 0, -9], [0, -2, 0, 1], [0, 0, 0, 1]])
MICRONS = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}


def picture(path):
    PIL.Image.fromarray(np.float32(FLAT) if path.suffix == ".pfm" else FLAT).save(path)


def nifti(values, affine):
    return nibabel.Nifti1Image(values, affine).to_filename


INPUTS = [
    ("a.npy", lambda path: np.save(path, FLAT), {}),
    ("a.npy", lambda path: np.save(path, SOLID), {"no_data": 1}),
    ("a.npz", lambda path: np.savez(path, mask=FLAT, scan=SOLID), {"variable": "scan"}),
    ("a.mat", lambda path: io.savemat(path, {"scan": FLAT}), {}),
    ("a.mat", lambda path: io.savemat(path, {"scan": SOLID}), {}),
    ("a.csv", lambda path: np.savetxt(path, FLAT, "%d", ";"), {}),
    ("a.txt", lambda path: np.savetxt(path, [range(12), *FLAT], "%d"), {"first_row": "names"}),
    ("a.tif", lambda path: tifffile.imwrite(path, SOLID), {}),
    (
        "a.TIF",
        lambda path: tifffile.imwrite(
            path, SOLID, imagej=True, resolution=(2, 4), metadata=MICRONS
        ),
        {},
    ),
    ("a.nii", nifti(SOLID, TURNED), {}),
    ("a.nii.gz", nifti(SOLID[..., None], TURNED[[2, 0, 1, 3]]), {}),
    ("a.nii", nifti(FLAT, np.diag([-1, 2, 1, 1])), {}),
    ("a.png", picture, {}),
    ("a.png", picture, {"no_data": 0}),
    ("a.png", picture, {"white": 200.1}),
    ("a.jpg", picture, {"bright": True}),
    ("a.tif", picture, {"no_data": 0}),
    ("a.pfm", picture, {"bright": True}),
]


@pytest.mark.parametrize(("name", "write", "reading"), INPUTS)
def test_round_trip(name, write, reading, tmp_path):
    write(like := tmp_path / name)
    original = pm.read_image(like, **reading)
    masses = np.random.default_rng(2).random(original.values.shape)
    masses.flat[:2] = 0, 1
    path = tmp_path / (PIXELS + suffix_like(like, **reading))
    with atomic_file(path) as partial:
        write_like(masses, like, partial, **reading)
    found = pm.read_image(path, **reading)
    np.testing.assert_allclose(
        found.values, masses, rtol=0, atol=2e-5 if write is picture else 1e-7
    )
    assert (found.box, found.unit) == (original.box, original.unit)
    assert is_own(path)
    assert not is_own(like.replace(path))


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_nifti_keeps_its_affine_and_its_order_of_voxels(suffix, tmp_path):
    nifti(SOLID, TURNED)(like := tmp_path / f"a{suffix}")
    with atomic_file(tmp_path / f"b{suffix}") as partial:
        write_like(pm.read_image(like).values / 7, like, partial)
    written = nibabel.load(tmp_path / f"b{suffix}")
    np.testing.assert_array_equal(written.affine, TURNED)
    np.testing.assert_array_equal(written.get_fdata(), SOLID / 7)


def test_nothing_is_replaced_or_left_behind(tmp_path):
    nifti(SOLID, TURNED)(like := tmp_path / "a.nii")
    before = like.read_bytes()
    with pytest.raises(pm.InputError, match="exists already"):
        write_like(pm.read_image(like).values, like, like)
    with pytest.raises(pm.InputError, match="does not fit"):
        write_like(FLAT, like, tmp_path / "b.nii")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
