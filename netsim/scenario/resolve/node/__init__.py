"""A node's own numbers: its energies, its draws and the power that it gets. Start at `groups`."""
