"""The only room that judges a design, and so chooses between a chain and simulation.

Start at `assess`. A `target` goes in and an `assessment` comes out. `judge` decides for one
scenario, from its `chains` and its `runs`; `assurance` decides for all its plausible inputs.
"""
