"""Pictures, arrays, maps and scans, in and out."""
