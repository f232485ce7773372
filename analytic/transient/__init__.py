"""The solver through time: from an empty start, or in the periodic steady state.

    solution          a solve from start to end
    measures          each bin's measures, as the simulator defines them
    service_levels    the share of a bin's arrivals whose time ends within a limit
    cohorts           what becomes of a bin's arrivals in the end
    tagged_chain      the system and a tagged customer in one vector
    stability         the drift test over a period
    trajectory        the distribution through time, and its truncation
    system            a scenario's chain, with the rates of all that it counts
    group_members     the mean number of customers in the groups in service
    propagation       uniformisation through one piece of time
    sparse_products   its inner loop: a vector times a sum of Kronecker terms
    schedule          the arrival rates and the staffing, as a step function of time

Imports point down this list. docs/solver.md explains the methods. Words used throughout:

    piece      an interval of time in which the generator is constant
    stretch    a piece with its solution (a SolvedPiece)
    sweep      a pass through all the pieces of the horizon or the period
    staffing   the index of a pair of numbers of servers on shift, one for each stage
    cohort     the customers who arrive in one bin
    view       0 for the whole horizon or period, and then the index of a bin from 1
    row, lane  a state of stage 2 and one of stage 1: the two indices of a probability
    tile       LANES neighbouring lanes, which one vector instruction handles; the unit of work
    factor     the index of what multiplies a term's rates in a piece, such as an arrival rate
    mix        a distribution over the classes of a customer whose class no rule has read yet
"""
