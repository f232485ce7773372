"""Questions that take many answers. Each study makes requests of an Evaluator, and a result."""
