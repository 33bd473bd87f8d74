"""The keys of a scenario, with a file for each table of the TOML. Start at `file`.

A check of one table belongs here; one across tables belongs in `resolve.checks`.
"""
