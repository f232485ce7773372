"""One module for each extension of the paper's model. A new one is found without being listed.

A module has CLAIMS, the keys that it takes, and `extend(tandem)`, which adds its rules if the
scenario uses them. `Tandem.__init__` names what may be added to or replaced.
"""
