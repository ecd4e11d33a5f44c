"""Douglas–Rachford splitting."""
