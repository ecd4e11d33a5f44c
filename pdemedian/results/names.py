"""The names of the files in an output folder."""

SUMMARY = "summary.json"
FIELDS = "fields.npz"
PICTURE = "median.png"
PIXELS = "median_pixels"  # with the suffix of an input
PARAVIEW = "median.vtu"
CHECKPOINT = "checkpoint.bin"

DISTANCES = "distances.csv"
DISTANCES_CORNER = "W1 distance"  # the first cell of a matrix of them
TABLES = {"distance": (DISTANCES,), "line": ("median.csv", "barycenter.csv", DISTANCES)}  # by kind

STUDY = "study.json"
STUDY_TABLES = ("study.csv", "study.tex")
STUDY_PICTURES = ("convergence.png", "medians.png")
