"""Problem files and named cases, as plain data."""
