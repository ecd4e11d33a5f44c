"""Making meshes: the built-in shapes, `.geo` programs and lattices."""
