"""The two engines, which play the same rules and give the same numbers.

Start at `processes`, the SimPy engine. `simulation` is the way in for the studies.
"""
