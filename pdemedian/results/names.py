"""The names of the files in an output folder."""

SUMMARY = "summary.json"
FIELDS = "fields.npz"
PICTURE = "median.png"
PIXELS = "median_pixels"  # with the suffix of an input
VERTICES = "median_vertices"
_PIXEL_SUFFIXES = "png tif tiff npy npz mat csv tsv txt dat nii nii.gz mgz nc"
LIKE_INPUTS = (
    *(f"{PIXELS}.{suffix}" for suffix in _PIXEL_SUFFIXES.split()),
    *(f"{VERTICES}.{suffix}" for suffix in ("shape.gii", "mgz", "curv")),
)
PARAVIEW = "median.vtu"
CHECKPOINT = "checkpoint.bin"

DISTANCES = "distances.csv"
DISTANCES_CORNER = "W1 distance"  # the first cell of a matrix of them
LINE_MEDIAN, BARYCENTER = "median.csv", "barycenter.csv"
TABLES = {"distance": (DISTANCES,), "line": (LINE_MEDIAN, BARYCENTER, DISTANCES)}  # by kind

STUDY = "study.json"
STUDY_TABLES = ("study.csv", "study.tex")
STUDY_PICTURES = ("convergence.png", "medians.png")
