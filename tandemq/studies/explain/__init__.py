"""`explain`: where the time goes, where customers are lost, and what would help."""
