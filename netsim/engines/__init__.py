"""The two engines, which play the same rules and give the same numbers."""
