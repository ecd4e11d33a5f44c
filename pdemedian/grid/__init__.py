"""The lattice solvers. They need no DOLFINx, and share no numerics with `fem/`."""
