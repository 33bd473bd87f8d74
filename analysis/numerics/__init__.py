"""What all the mathematics stands on: array types, Numba, limits of work, wide numbers.

Nothing here knows of a node. Start at `jit`, which says how code is compiled.
"""
