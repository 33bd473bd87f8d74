"""When to sleep: the POMDP, the paper's closed form, and the posterior of an unknown source.

Start at `pomdp`. Nothing here knows of a battery's chain.
"""
