"""Where the time goes, and what would help. docs/questions.md explains the method.

explain      the function that users call
levers       the keys that can be moved, and what moving each does
parts        a stay and the losses, taken apart
samples      one scenario's measures, in a form that can be paired with another's
"""
