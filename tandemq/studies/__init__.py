"""What-if studies: sweep a grid, search it for the best point, or compare scenarios."""
