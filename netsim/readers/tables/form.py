"""The settings that settle what a table leaves in doubt."""

from typing import Literal

from netsim.model.settings import Settings

Column = str | int  # a name, or a number from 1


class TableFormat(Settings):
    delimiter: Literal[",", ";", "|", "tab", "space"] | None = None
    """What separates the cells."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one then groups digits."""
    encoding: str | None = None
    """The code page, such as "cp1250"."""
    header: bool | None = None
    """Whether a row names the columns."""
    sheet: str | None = None
    """The sheet of an xlsx workbook."""

    @property
    def separator(self) -> str | None:
        return {"tab": "\t", "space": " "}.get(self.delimiter or "", self.delimiter)
