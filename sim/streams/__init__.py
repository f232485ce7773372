"""Everything that the engines take as given: who comes, how long work takes, what breaks.

Both engines read the same streams, so a law or a kind of arrival is written once.
"""
