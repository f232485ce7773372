"""From a user's logs to the tables of a scenario. docs/fitting-methods.md has the methods."""
