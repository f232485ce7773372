"""The rules of the queue: its components, its events, and what each event counts."""
