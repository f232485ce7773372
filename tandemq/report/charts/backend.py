"""Loads Matplotlib whatever MPLBACKEND says. Import this module before any of Matplotlib's.

Our figures need no backend. But a notebook hands its own to the programs that it starts, and
Matplotlib refuses to load if that one is not installed.
"""

import os
import sys
from contextlib import suppress

if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):  # one that exists still serves the user's own figures
        matplotlib.rcParams["backend"] = _backend
