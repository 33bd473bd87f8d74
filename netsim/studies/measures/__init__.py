"""The quantities that a simulation gives, for every verb. Start at `quantities`."""
