"""One search over one setting. Start at `search`; a `grid` holds the values that it may try."""
