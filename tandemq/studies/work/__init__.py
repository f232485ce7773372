"""Getting a study's jobs done: on threads, processes or a cluster, and with a checkpoint."""
