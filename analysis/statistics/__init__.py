"""From samples to conclusions: intervals, tests of agreement, and fits of a source.

Start at `estimators`.
"""
