"""Linear algebra for Markov chains. Nothing here knows of queues."""
