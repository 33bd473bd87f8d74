"""The release's number, in a module that imports nothing."""

__version__ = "1.3.0"
