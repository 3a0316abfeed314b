"""The swarm methods, their schedules and their topologies. Importing a method registers it."""

from . import auto, clpso, cso, inertia, oscillator

__all__ = ["auto", "clpso", "cso", "inertia", "oscillator"]
