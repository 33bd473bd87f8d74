"""`netsim budget`: solve for a setting. Start at `study`.

A `search` climbs a `ladder` of values by `trials`, and `findings` says what it found.
"""
