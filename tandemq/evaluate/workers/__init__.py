"""Where the work runs: on threads, on processes, or on a cluster."""
