"""`netsim fit`: from a measured log to a source. Start at `study`."""
