"""What every layer needs and no layer owns: errors, limits, progress and compilation."""
