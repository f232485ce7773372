"""The data's error: fitted inputs are resampled, and the intervals widened by what follows.

inputs       the fits that scenarios hold, and those scenarios under each resample
perturbing   one fitted table, moved by one resample
intervals    from a measure's values under the resamples to a wider interval
widening     resampling a point, and the account that a result gives of it
in_studies   that, for `simulate`, `sweep`, `compare` and `staff`
in_search    and for `optimize`, whose choice is held against its rivals
"""
