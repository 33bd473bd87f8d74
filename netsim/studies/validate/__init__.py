"""`netsim validate`: hold a simulation against the chain. Start at `study`."""
