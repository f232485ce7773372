"""The one door from a study to the solver and the simulator.

A study makes `Request`s, and an `Evaluator` gives an `Answer` or a `Skipped` for each. The
evaluator alone knows of the method, the deadline, the workers, the cluster and the checkpoint.

    evaluator    which method answers a request, and in which order the work is done
    requests     what is asked, and what comes back
    points       one scenario's measures, as results hold them
    exact        answering by the solver
    simulation   answering by the simulator
    outlook      whether the solver would take a scenario, for `describe`
    paired       simulating several scenarios together, for their differences
    resamples    answering for many resamples of a scenario's fitted inputs
    breakdown    what `explain` needs beyond the measures
    windows      one warm-up and horizon for many requests
    differences  intervals for differences between answers
    checkpoint/  finished work in a file
    workers/     threads, processes and a cluster
"""
