"""Users' files and units, as people really write them. Nothing here knows of a scenario.

Start at `tables`, on which the readers of `logs`, `layouts` and `curves` stand.
"""
