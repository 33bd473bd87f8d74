"""Simulate sensor networks that live on ambient RF energy, with the exact mathematics beside it."""

__version__ = "1.0.0"
