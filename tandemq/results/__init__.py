"""Every result that a user gets back, and how it reads."""
