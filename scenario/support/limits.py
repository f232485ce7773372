"""Limits set above real needs, so that no input can hang a run or eat all memory."""

SCENARIO_BYTES = 20_000_000
NESTING = 16
PHASES = 1_000
SERVERS = 100_000
BUFFER = 1_000_000
GROUP_SIZE = 100_000
BATCH_SIZE = 10_000
CLASSES = 50
STEPS = 20_000
SMALLEST = 1e-100  # of a positive rate or time: products of three stay finite
LARGEST = 1e100
LOG_BYTES = 500_000_000  # of a log, unpacked if it is a workbook
LOG_ROWS = 10_000_000
LOG_COLUMNS = 20_000
FITTED_PHASES = 20
FITTED_GROUP_SIZE = 2_000
STATES = 50_000_000  # of a chain that the solver holds
LEVEL_STATES = 8_000_000  # of stage 1 alone: its levels times the arrival phases
SOLVER_PHASES = 3_000  # of the group service law, over all sizes
SOLVER_WORK = 2e13  # multiplications of one exact solve, at the pace of a matrix product
