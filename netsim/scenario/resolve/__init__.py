"""From settings to numbers: sources, places, energies, power, links. Start at `stages`."""
