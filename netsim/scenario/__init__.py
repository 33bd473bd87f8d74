"""From a file to a checked, frozen `Scenario`.

Start at `scenario`. A key is declared in `schema`, and turned into numbers in `resolve`.
"""
