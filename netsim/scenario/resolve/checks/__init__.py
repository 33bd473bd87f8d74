"""What shows only when tables are held against each other: `faults`, and then `warnings`."""
