"""Drive batches of runs to their end: chunks, polish, checkpoints, signals and clusters."""
