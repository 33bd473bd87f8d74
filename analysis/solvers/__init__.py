"""What a chain does, at a horizon and with no end. One method to a file.

Start at `outcomes`, which names the quantities and chooses among the rest.
"""
