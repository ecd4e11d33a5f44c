"""The certified lattice: a bracket of the true dispersion or distance, from cosine transforms."""
