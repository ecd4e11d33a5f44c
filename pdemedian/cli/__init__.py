"""The command line: arguments, problem files, progress and exit codes. Not a public API."""
