"""Check what the user asked for, and turn it into something that the engine can run."""
