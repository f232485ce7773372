"""The compiled twin of the SimPy model: the same rules as one event loop, with the same events."""
