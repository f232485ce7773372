"""`compare`: scenarios side by side, or one beside its nearest Markov model."""
