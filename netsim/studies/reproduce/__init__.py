"""`netsim reproduce`: the paper's figures. Start at `study`."""
