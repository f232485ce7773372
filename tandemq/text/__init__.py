"""Numbers and values as text: what messages, results and views all need."""
