"""The iterative methods. They see a problem's operators, and nothing else of the mesh."""
