"""The rules of the simulation, each written once for both engines. No I/O, and no SimPy.

Start at `node`. `world` ties a node to its sources and its policy.
"""
