"""The one error that bad input raises, and what Ctrl-C raises in a search."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message gives the place, the cause and the remedy."""


class Interrupted(KeyboardInterrupt):
    """A budget was stopped. Its `result` holds the best values that were shown to be safe."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else all of them."""
    options = {option.lower(): option for option in known}
    if near := difflib.get_close_matches(word.lower(), options, n=1):
        return f"Did you mean {options[near[0]]!r}?"
    shown = [repr(option) for option in list(options.values())[:20]]
    return f"Choose from {', '.join(shown)}{', ...' if len(options) > 20 else ''}."
