"""The process that we run in: its clocks, signals, imports and forks."""
