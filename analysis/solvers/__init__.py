"""What a chain does, at a horizon and with no end. One method to a file.

Start at `methods`, whose table chooses among the rest. `question` holds what goes in and out.
"""
