"""Measures through time: from an empty start, or in the periodic steady state.

    solution            a solve from start to end
    measures            each bin's measures, as the simulator defines them
    limits, cohorts     what becomes of those who arrive in a bin: within a limit, and in the end
    ways                the system and a tagged customer in one vector
    stability, paths    the distribution through time, and its truncation
    system, aboard      a scenario's chain, and the members of its groups
    motion, tiles       uniformisation, on the states that hold any mass
    clock               what holds from when to when

Imports point down this list. docs/through-the-day.md explains the methods.
"""
