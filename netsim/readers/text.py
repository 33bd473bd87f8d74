"""Open a user's text file, whatever program saved it."""

import codecs
from pathlib import Path
from typing import TextIO

from netsim.errors import InputError, suggest

LEGACY = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, max_bytes: int) -> None:
    """Refuse, by name, what cannot be read."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give a file in it.")
        if not path.exists():
            beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, beside)
            raise InputError(f"{path}: no such file. {hint if '?' in hint else 'Check the path.'}")
        if not path.is_file():
            raise InputError(f"{path}: this is a pipe or a device. Save the data to a file.")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path}: {size:,} bytes is over the limit of {max_bytes:,}.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def detect_encoding(path: Path) -> str:
    """By a byte-order mark, by UTF-16's zero bytes, as valid UTF-8, or else `LEGACY`."""
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, name in _MARKS:
            if head.startswith(mark):
                return name
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
            return "utf-16-le" if odd > even else "utf-16-be"
        if b"\0" in head:
            raise InputError(f"{path}: this is not a text file. Save it as text, in UTF-8.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while head:
                decoder.decode(head)
                head = file.read(1 << 22)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return LEGACY
    return "utf-8"


def open_text(path: Path, encoding: str) -> TextIO:
    """The file as text, with any kind of line end read as a newline."""
    try:
        return path.open(encoding=encoding, errors="replace")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}. Try 'cp1250'.") from None
