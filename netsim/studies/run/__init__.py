"""`netsim run`: simulate, and estimate. Start at `study`."""
