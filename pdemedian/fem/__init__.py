"""The problem on a mesh and the methods that solve it. Needs DOLFINx."""
