"""`staff`: how many servers in each interval of the period.

    study       from the question to the result
    search      the steps that both searches share: a first guess, and a descent
    exact       the search where plans are solved
    simulated   the search where they are simulated, which ends by confirming its plan
    moves       what one server does in each interval, and which moves to make together
    rostering   the search for shifts, from the plan that either search has found
    covering    its integer programs
    erlang      the plan that Erlang C gives

The stage and its intervals are in problem/staffing.py, the constraints in problem/targets.py, and
the rules of shifts in problem/rosters.py.
"""
