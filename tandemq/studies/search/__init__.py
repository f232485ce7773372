"""Searches that choose their own points: over ranges, and over grids too large to list."""
