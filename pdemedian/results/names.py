"""The names of the files in an output folder."""

SUMMARY = "summary.json"
FIELDS = "fields.npz"
PICTURE = "median.png"
PARAVIEW = "median.vtu"
CHECKPOINT = "checkpoint.bin"

STUDY = "study.json"
STUDY_TABLES = ("study.csv", "study.tex")
STUDY_PICTURES = ("convergence.png", "medians.png")
