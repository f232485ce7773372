"""`fit steps`."""

from tandemq.fitting.steps.fit import fit_steps

__all__ = ["fit_steps"]
