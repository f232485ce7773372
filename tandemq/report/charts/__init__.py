"""Matplotlib figures. It is slow to load, so views import these only to draw."""
