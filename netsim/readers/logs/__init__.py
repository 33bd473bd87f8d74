"""A table, to a series of powers in time. Start at `log`."""
