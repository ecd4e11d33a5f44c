"""The public functions that need no mesh, and choose a solver. They load DOLFINx only to use it."""
