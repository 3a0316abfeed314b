"""The `numpy` backend: it needs no compiler, and is the reference for the other two."""
