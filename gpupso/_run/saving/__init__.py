"""Checkpoints: the file, what it records of a call, and when it is written."""
