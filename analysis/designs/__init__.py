"""Policies that are designed for one node's own sources and battery. One to a file.

The paper's two-state policies are in `analysis.policies`. These may use chains and solvers.
"""
