"""`netsim sweep`: many variants on common random numbers. Start at `study`."""
