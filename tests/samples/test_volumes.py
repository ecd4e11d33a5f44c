"""Volumes and arrays: which way up they are, where they lie, and what is refused."""

import itertools
import zipfile

import h5py
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from scipy import io, sparse

import pdemedian as pm
from pdemedian.samples.placement import placed_together

pytestmark = pytest.mark.filterwarnings("error")

VOLUME = np.arange(1.0, 61).reshape(2, 5, 6)
MICRONS = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}
OME = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3000}


def nifti(path, values, affine, unit="mm"):
    volume = nibabel.Nifti1Image(values, affine)
    volume.header.set_xyzt_units(unit)
    volume.to_filename(path)
    return path


def centre_of_mass(image):
    lower, upper = np.reshape(image.box, (2, -1))
    values = image.by_axis()
    index = np.indices(values.shape).reshape(values.ndim, -1) @ values.ravel() / values.sum()
    return lower + (index + 0.5) * (upper - lower) / values.shape


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (1, -1, -1)])
def test_a_voxel_lies_where_the_affine_puts_it(order, signs, tmp_path):
    affine, values = np.eye(4), np.zeros((3, 5, 7))
    affine[:3] = np.column_stack([np.diag([0.5, 2, 3])[list(order)] * signs, [10, -20, 5]])
    values[2, 1, 5] = 1
    image = pm.read_image(nifti(tmp_path / "a.nii.gz", values, affine))
    np.testing.assert_allclose(centre_of_mass(image), (affine @ [2, 1, 5, 1])[:3])


def test_one_slice_is_a_picture_and_its_scaling_is_applied(tmp_path):
    volume = nibabel.Nifti1Image(np.int16([[1, 2], [3, 4], [5, 6]])[..., None], np.eye(4))
    volume.header.set_slope_inter(2, 1)
    volume.to_filename(tmp_path / "a.nii")
    image = pm.read_image(tmp_path / "a.nii")
    assert image.values.tolist() == [[5, 9, 13], [3, 7, 11]]
    assert image.box == (-0.5, -0.5, 2.5, 1.5)


def test_volumes_that_have_no_one_place_are_refused(tmp_path):
    with pytest.raises(pm.InputError, match="a series of volumes"):
        pm.read_image(nifti(tmp_path / "a.nii", np.ones((2, 2, 2, 2)), np.eye(4)))
    both = [nifti(tmp_path / f"{unit}.nii", VOLUME, np.eye(4), unit) for unit in ("mm", "meter")]
    with pytest.raises(pm.InputError, match=r"is in mm and .* is in m:"):
        placed_together([pm.read_image(path) for path in both])
    with pytest.warns(pm.InputWarning, match="no orientation"):
        pm.read_image(nifti(tmp_path / "a.nii", VOLUME, None))


@pytest.mark.parametrize(
    ("options", "box"),
    [
        ({}, None),
        ({"metadata": None, "compression": "zlib"}, None),
        ({"imagej": True, "resolution": (2, 4), "metadata": MICRONS}, (0, 0, 0, 3, 1.25, 6)),
        ({"ome": True, "metadata": OME | {"PhysicalSizeZUnit": "nm"}}, (0, 0, 0, 3, 1.25, 6)),
    ],
)
def test_a_stack_keeps_its_order_and_its_spacing(options, box, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.uint16(VOLUME), **options)
    image = pm.read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.values, VOLUME)
    assert image.box == (box and pytest.approx(box))
    assert pm.read_image(tmp_path / "a.tif", pixel_size=2).box == (0, 0, 0, 12, 10, 4)


def test_stacks_written_page_by_page(tmp_path):
    first, second = (PIL.Image.fromarray(page) for page in np.uint8(VOLUME))
    first.save(tmp_path / "a.tif", save_all=True, append_images=[second])
    for page in VOLUME:
        tifffile.imwrite(tmp_path / "b.tif", page, append=True)
    for name in ("a.tif", "b.tif"):
        np.testing.assert_array_equal(pm.read_image(tmp_path / name).values, VOLUME)


def test_doubtful_stacks_are_questioned(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.uint8(VOLUME), imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(pm.InputError, match="axes TYX"):
        pm.read_image(path)
    tifffile.imwrite(path, VOLUME, resolution=(1, 2))
    with pytest.warns(pm.InputWarning, match="no distance between its layers"):
        pm.read_image(path)
    tifffile.imwrite(path, np.pad(np.zeros((3, 3, 3), np.uint8), 2, constant_values=255))
    with pytest.warns(pm.InputWarning, match="background holds 100%"):
        pm.read_image(path)


WRITERS = {
    "plain.tif": lambda path: tifffile.imwrite(path, np.uint8(VOLUME), metadata=None),
    "shaped.tif": lambda path: tifffile.imwrite(path, np.uint8(VOLUME)),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, np.uint8(VOLUME), imagej=True, metadata=MICRONS
    ),
    "a.nii": lambda path: nifti(path, np.flip(VOLUME, 1).T, np.eye(4)),
    "a.nii.gz": lambda path: nifti(path, np.flip(VOLUME, 1).T, np.eye(4)),
    "a.npz": lambda path: np.savez_compressed(path, v=VOLUME, step=0.1, note="text"),
    "a.mat": lambda path: io.savemat(path, {"v": np.dstack(VOLUME), "step": 0.1, "note": "text"}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused_or_whole(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    data, refused = path.read_bytes(), 0
    np.testing.assert_array_equal(pm.read_image(path).values, VOLUME)
    for length in range(1, len(data), 13):
        path.write_bytes(data[:length])
        try:
            np.testing.assert_array_equal(pm.read_image(path, bright=True).values, VOLUME)
        except pm.InputError:
            refused += 1
    assert refused


def test_size_limits_hold_on_the_header_alone(tmp_path):
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 3}
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("v.npy", "w") as stream:
        np.lib.format.write_array_header_1_0(stream, claim)
    header = nibabel.Nifti1Header()
    header.set_data_shape(claim["shape"])
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(4))
    io.savemat(tmp_path / "a.mat", {"v": sparse.csc_array((10**8, 10**4))})
    tifffile.imwrite(tmp_path / "a.tif", shape=(2, 10**4, 10**4), dtype=np.uint8)
    for path in tmp_path.iterdir():
        with pytest.raises(pm.InputError, match="values are over the limit"):
            pm.read_image(path)


def test_one_array_of_several_is_named(tmp_path):
    np.savez(tmp_path / "a.npz", first=VOLUME[0], second=VOLUME[1])
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:  # as MATLAB 7.3 does
        for name, values in zip(("first", "second"), VOLUME, strict=True):
            file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
    for path in tmp_path.iterdir():
        with pytest.raises(pm.InputError, match="choose one with --variable"):
            pm.read_image(path)
        with pytest.raises(pm.InputError, match="did you mean 'second'"):
            pm.read_image(path, variable="secnod")
        np.testing.assert_array_equal(pm.read_image(path, variable="second").values, VOLUME[1])


@pytest.mark.parametrize("no_data", [-9999.9, np.nan])
@pytest.mark.parametrize("name", ["a.npy", "a.csv", "a.tif"])
def test_no_data_holds_no_mass(name, no_data, tmp_path):
    masses, path = np.float32([[0, 0, 0], [0.5, 0, 1], [0, 0.25, 0]]), tmp_path / name
    stored = np.where(masses, masses, np.float32(no_data))
    if name == "a.csv":
        path.write_text("\n".join(",".join(map(str, row)) for row in stored))
    else:
        np.save(path, stored) if name == "a.npy" else tifffile.imwrite(path, stored)
    with pytest.raises(pm.InputError):
        pm.read_image(path, bright=True)
    np.testing.assert_array_equal(pm.read_image(path, bright=True, no_data=no_data).values, masses)


def test_a_damaged_row_of_no_data_is_no_header(tmp_path):
    (tmp_path / "a.csv").write_text("nan,?,nan\n1,2,3\n4,5,7\n")
    with pytest.raises(pm.InputError, match="is no header"):
        pm.read_image(tmp_path / "a.csv", no_data=np.nan)


def test_no_data_in_a_picture_is_neither_dark_nor_bright(tmp_path):
    PIL.Image.fromarray(np.uint8([[0, 51, 255]])).save(tmp_path / "a.png")
    np.testing.assert_allclose(pm.read_image(tmp_path / "a.png", no_data=0).values, [[0, 0.8, 0]])


def test_only_rounding_may_be_negative():
    given = np.array([[1, -1e-9]])
    assert pm.Image(given).values.tolist() == [[1, 0]]
    assert given[0, 1] < 0
    for values in ([[1, -1e-5]], [[1] + [-1e-7] * 10_000], [[0, -1e-20]]):
        with pytest.raises(pm.InputError, match="is negative"):
            pm.Image(values)


def test_one_pixel_size_for_images_of_different_sizes():
    small, large = (pm.Image(np.ones(shape), pixel_size=0.5) for shape in [(2, 4), (6, 8)])
    assert [one.box for one in placed_together([small, large])] == [(1, 1, 3, 2), (0, 0, 4, 3)]
    with pytest.raises(pm.InputError, match="has a pixel size"):
        placed_together([small, pm.Image(np.ones((2, 2)))])
    with pytest.raises(pm.InputError, match="not both"):
        pm.Image([[1]], (0, 0, 2, 2), pixel_size=1)
    with pytest.raises(pm.InputError, match="1 or 2 positive numbers"):
        pm.Image([[1]], pixel_size=[1, 1, 1])
