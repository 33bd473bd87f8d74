"""`netsim budget`: solve for a setting. Start at `study`; `findings` says what a search found."""
