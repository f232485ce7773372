"""From tallies to estimates, their intervals, and doubts about them."""
