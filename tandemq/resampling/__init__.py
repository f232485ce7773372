"""The data's error: the fitted inputs are drawn again and again, and the system is run on each.

perturbing.py  a fitted table, moved as another log of the same length might have moved it
inputs.py      which fits a scenario holds, and the resampled scenarios
intervals.py   from the resamples' outcomes to wider intervals, and to each input's share
runs.py        all that, for a simulation
studies.py     and for a comparison, or the best point of a search
"""
