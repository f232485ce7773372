"""The rules: the states of each stage, the transitions among them, and their balance."""
