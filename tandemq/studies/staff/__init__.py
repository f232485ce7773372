"""`staff`: how many servers in each interval of the period.

    study       from the question to the result
    search      the steps that both searches share: a first guess, and a descent
    exact       the search where plans are solved
    simulated   the search where they are simulated, which ends by confirming its plan
    moves       what one server does in each interval, and which moves to make together
    erlang      the plan that Erlang C gives

The stage and its intervals are in problem/staffing.py, and the constraints in problem/targets.py.
"""
