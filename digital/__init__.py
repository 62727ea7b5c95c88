"""The digital machine: the problem model, certification and the search."""
