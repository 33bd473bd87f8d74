"""The verbs. Each has a folder, and starts at the `study` in it.

`measures` and `notes` hold what they share. Their summaries are typed in `netsim.results`.
"""
