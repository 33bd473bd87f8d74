"""One node: its fixed numbers (`spec`), its `state`, and the rules of each part.

Start at `battery`.
"""
