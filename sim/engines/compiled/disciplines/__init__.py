"""The twins of sim.engines.simpy.disciplines. stage2.py calls them."""
