"""Error control: which method runs, on which levels, and how far its answer is trusted."""
