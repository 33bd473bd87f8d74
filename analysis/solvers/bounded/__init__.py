"""The methods that give a range, at any scale. Start at `ranges`."""
