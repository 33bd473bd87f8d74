"""From a file to a checked, frozen description of a run."""
