"""The rules of the simulation, each written once for both engines."""
