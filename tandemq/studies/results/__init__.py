"""The results of sweep, optimize and compare, and their pictures."""
