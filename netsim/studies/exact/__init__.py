"""`netsim exact` and `export`: find each node's chain, and solve it. Start at `study`."""
