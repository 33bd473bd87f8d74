"""A result in words and small tables: the same for the terminal and for the report."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sheet:
    """A table of text. Its first `labels` columns are names, and the rest numbers."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


@dataclass(frozen=True)
class View:
    """`answer` is the finding, in a sentence. `tone` is "good", "bad", "unsure" or "plain"."""

    answer: str
    about: str
    sheets: list[Sheet] = field(default_factory=list)
    tone: str = "plain"
    snippet: str = ""  # text to copy
