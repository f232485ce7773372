"""The one reader of logs: for fitting, for replayed arrivals and for empirical laws.

sheets (a file's rows) → layout (header and body) → table (the chosen cells, and their faults)
→ amounts and stamps (cells as numbers) → arrivals and durations.
"""
