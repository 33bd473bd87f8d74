"""A table or a graph, to the ids and places of nodes. Start at `places`."""
