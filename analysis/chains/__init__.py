"""A node as numbers, and the Markov chain built from it by this package's own rules.

Start at `device`, and then read `chain`. Solving one belongs in `analysis.solvers`.
"""
