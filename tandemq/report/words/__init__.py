"""Measures, amounts and keys in plain words, and in the user's own."""
