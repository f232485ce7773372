"""The simulators: random streams feed an engine, whose events are tallied into estimates."""
