"""The moments of atoms, densities and pixels on each cell."""
