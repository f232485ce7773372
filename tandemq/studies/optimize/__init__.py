"""`optimize`: the best point, the boundary of a key, or the frontier of two goals.

study               reads the question, and gives it to one of `questions`
questions           the three kinds of question, from search to choice
trials              the points that a search has tried
pattern_search      the best point of a space too large to list
boundary            how far a key can go; `confirmation` proves it where points are simulated
frontier            the Pareto set; `epsilon_constraint` finds its main points
ranking             ranking and selection among simulated points, by these two:
selection           Kim and Nelson's procedure, on plain numbers
screening           the same, after short runs have set most candidates aside
into                writing the best values into a file
"""
