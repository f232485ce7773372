"""The compiled twin of sim.model: the same rules as one event loop, giving the same events."""
