"""The cells of a distributed mesh: their sizes, the points in them, and their refinements."""
