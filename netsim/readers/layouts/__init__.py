"""A table, a graph or GeoJSON, to the ids and places of nodes. Start at `formats`."""
