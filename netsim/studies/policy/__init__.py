"""`netsim policy`: the best sleeps. Start at `study`."""
