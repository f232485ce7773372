"""From a user's logs to the tables of a scenario. docs/fitting.md has the methods."""
