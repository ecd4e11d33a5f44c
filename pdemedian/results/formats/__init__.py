"""The files of a result, one format each."""
