"""Finished work in a file, for a study to resume. `older.py` knows what past releases wrote."""
