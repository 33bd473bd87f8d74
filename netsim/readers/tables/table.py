"""The one reader of users' tables: text or xlsx, as people save them, in bounded memory."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from analysis.numerics.arrays import Floats, Ints
from netsim import limits
from netsim.errors import InputError, suggest
from netsim.readers import text
from netsim.readers.tables import sniffer
from netsim.readers.tables.form import TableFormat
from netsim.readers.tables.numerals import Numerals

Converter = Callable[[Any, Ints], Any]
"""Turns a block of one column's cells (Arrow strings), and their line numbers, into an array."""

AS_KEY, AS_FLAG = '{} = "{}"', "--{} '{}'"  # how the user would give a setting
_SAMPLE_ROWS = 400
_BLOCK_CHARACTERS = 1 << 22


def spelled(way: str, setting: str, value: object) -> str:
    return way.format(setting.replace("_", "-") if way == AS_FLAG else setting, value)


def simplify(name: str) -> str:
    """A column's name without letter case or punctuation."""
    return "_".join(re.findall(r"[^\W_]+|%", name.casefold()))


class Table:
    """A table's layout, found on opening. `read` then takes whole columns in one pass."""

    def __init__(self, path: Path, form: TableFormat | None = None, spell: str = AS_KEY) -> None:
        self.path = path
        self.form = form or TableFormat()
        self._spell = spell
        self.notes: list[str] = []
        self.delimiter = self.encoding = ""  # of a text file
        text.check_file(path, limits.TABLE_BYTES)
        self._sheet = self._read_sheet() if zipfile.is_zipfile(path) else None
        numbered = self._sheet[:_SAMPLE_ROWS] if self._sheet is not None else self._sample_text()
        rows = [row for _, row in numbered]
        layout = sniffer.find_layout(rows, self.form.header)
        if layout is None or layout.first >= len(rows):
            line, row = numbered[-1] if numbered else (None, [])
            like = f", but ones like {' '.join(row)!r:.60}" if row else ""
            raise self.error(line, f"it has no rows of numbers{like}. Mend it, or give another.")
        self.has_header, self.width = layout.names is not None, layout.width
        self._first_line = numbered[layout.first][0]
        pad = [""] * self.width
        body = [row for row in rows[layout.first :] if not re.match(sniffer.COMMENT, row[0])]
        self.sample = [(row + pad)[: self.width] for row in body]
        names = ((layout.names or []) + pad)[: self.width]
        self.names = [name or f"column {j + 1}" for j, name in enumerate(names)]
        self.columns = [j for j in range(self.width) if any(row[j] for row in self.sample)]
        self.numbers = Numerals(self.form.decimal, self.error, self.spell)

    def spell(self, setting: str, value: object) -> str:
        return spelled(self._spell, setting, value)

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {message}")

    def find(self, pattern: str, setting: str, given: str | int | None = None) -> int | None:
        """The column that the user has `given`, or the one whose simplified name fits `pattern`."""
        simple = [simplify(name) for name in self.names]
        if given is None:
            found = [j for j, name in enumerate(simple) if re.fullmatch(pattern, name)]
        else:
            found = [j for j, name in enumerate(simple) if name == simplify(str(given))]
            if not found and str(given).isdecimal() and 1 <= int(given) <= self.width:
                return int(given) - 1
            if not found:
                raise self.error(None, f"no column {given!r}. {suggest(str(given), self.names)}")
        if len(found) > 1:
            both = " and ".join(f"{self.names[j]!r} (number {j + 1})" for j in found)
            choice = self.spell(setting, found[0] + 1)
            raise self.error(None, f"columns {both} both fit. Choose one, as in {choice}.")
        return found[0] if found else None

    def read(self, wanted: Mapping[int, Converter]) -> tuple[Ints, dict[int, Any]]:
        """The line number of each row, and the wanted columns."""
        numbers: list[Ints] = []
        parts: dict[int, list[Any]] = {j: [] for j in wanted}
        for lines, rows in self._blocks():
            lines, columns = self._columns(lines, rows, wanted)
            numbers.append(lines)
            for j, convert in wanted.items():
                parts[j].append(convert(columns[j], lines))
            if sum(map(len, numbers)) > limits.TABLE_ROWS:
                raise self.error(None, f"it is over the limit of {limits.TABLE_ROWS:,} rows.")
        self.numbers.finish(semicolons=self.delimiter == ";")
        return np.concatenate(numbers), {j: np.concatenate(parts.pop(j)) for j in wanted}

    def words(self, cells: Any, lines: Ints) -> Any:
        """A converter that keeps cells as text."""
        return cells.to_numpy(zero_copy_only=False)

    def require(self, values: Floats, lines: Ints, column: int) -> Floats:
        """`values`, if none is missing or infinite."""
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            name = self.names[column]
            raise self.error(
                lines[bad[0]], f"{name!r} has no value. Fill it in, or remove the row."
            )
        return values

    def _sample_text(self) -> list[tuple[int, list[str]]]:
        self.encoding = self.form.encoding or text.detect_encoding(self.path)
        if self.encoding == text.LEGACY and not self.form.encoding:
            self.notes.append(
                f"{self.path} is not UTF-8, and was read as Windows-1252. "
                f"If its text looks wrong, set {self.spell('encoding', 'cp1250')} "
                "or your code page."
            )
        with text.open_text(self.path, self.encoding) as file:
            every = enumerate(iter(lambda: file.readline(1 << 20), ""), 1)
            held = (
                (n, line.rstrip("\n")) for n, line in every if line.strip('\n\t ,;|"\x1a\ufeff')
            )
            sample = sniffer.whole_rows(list(itertools.islice(held, _SAMPLE_ROWS)))
        declared = re.fullmatch(r'"?sep=(.)"?', sample[0][1]) if sample else None
        sample = sample[1:] if declared else sample
        try:
            self.delimiter = self.form.separator or (declared[1] if declared else "")
            if sample and not self.delimiter:
                self.delimiter = sniffer.choose_delimiter([s for _, s in sample], self.form.decimal)
        except sniffer.Ambiguous as doubt:
            line = next(n for n, content in sample if content == str(doubt))
            raise self.error(
                line,
                f"{str(doubt)!r} may be two columns, or one number with a decimal comma. "
                f"Set {self.spell('delimiter', ',')} or {self.spell('decimal', ',')}.",
            ) from None
        return [(n, sniffer.split(line.lstrip("\ufeff"), self.delimiter)) for n, line in sample]

    def _read_sheet(self) -> list[tuple[int, list[str]]]:
        import openpyxl

        try:
            with zipfile.ZipFile(self.path) as archive:
                if sum(part.file_size for part in archive.infolist()) > limits.SHEET_BYTES:
                    raise self.error(None, "the workbook is too large. Save the sheet as CSV.")
            with self.path.open("rb") as file:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheets = {sheet.title: _cells(sheet.values) for sheet in book.worksheets}
        except InputError:
            raise
        except Exception:  # a damaged workbook fails in many ways
            raise self.error(
                None, "this is not an xlsx workbook. Save it as xlsx or CSV."
            ) from None
        if name := self.form.sheet:
            if name not in sheets:
                raise self.error(None, f"no sheet {name!r}. {suggest(name, sheets)}")
            return sheets[name]
        held = [
            name
            for name, rows in sheets.items()
            if sniffer.find_layout([r for _, r in rows[:50]], None)
        ]
        if len(held) > 1:
            choice = self.spell("sheet", held[0])
            raise self.error(None, f"sheets {held} all hold data. Choose one, as in {choice}.")
        return sheets[held[0]] if held else []

    def _blocks(self) -> Iterator[tuple[Ints, Any]]:
        """Line numbers, and each row's cells, as an Arrow array of lists."""
        if self._sheet is not None:
            yield _as_block([each for each in self._sheet if each[0] >= self._first_line])
            return
        with text.open_text(self.path, self.encoding) as file:
            for _ in range(self._first_line - 1):
                file.readline()
            line = self._first_line
            while block := file.read(_BLOCK_CHARACTERS) + file.readline():
                while block.count('"') % 2 and (more := file.read(_BLOCK_CHARACTERS)):
                    block += more + file.readline()
                    if len(block) > 8 * _BLOCK_CHARACTERS:
                        break
                yield self._split(block.replace("\x1a", "").replace("\ufeff", ""), line)
                line += block.count("\n")

    def _split(self, block: str, line: int) -> tuple[Ints, Any]:
        if '"' not in block:
            rows = pc.split_pattern(pa.array([block]), "\n").values
            if self.delimiter == sniffer.SPACES:
                cells = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(rows))
            else:
                cells = pc.split_pattern(rows, self.delimiter)
            return np.arange(line, line + len(rows)), cells
        content: Iterable[str] = io.StringIO(block)
        if self.delimiter == sniffer.SPACES:
            content = (" ".join(row.split()) for row in content)
        reader = csv.reader(content, delimiter=self.delimiter, skipinitialspace=True)
        numbered, start = [], line
        try:
            for row in reader:
                swallowed = sum(cell.count(self.delimiter) for cell in row if "\n" in cell)
                if swallowed >= self.width > 1:  # a whole row is inside one cell
                    raise csv.Error
                numbered.append((start, row))
                start = line + reader.line_num
        except csv.Error:
            raise self.error(start, "a quote opens here and is not closed. Mend the row.") from None
        return _as_block(numbered)

    def _columns(
        self, lines: Ints, rows: Any, wanted: Iterable[int]
    ) -> tuple[Ints, dict[int, Any]]:
        """Drop blank rows and comments, refuse rows that are too long, and pick the columns."""
        cells = pa.concat_arrays([pc.utf8_trim_whitespace(rows.values), pa.array([""])])
        offsets = np.asarray(rows.offsets)
        blank = len(cells) - 1
        starts, ends = offsets[:-1], offsets[1:]
        filled = np.concatenate([[0], np.cumsum(np.asarray(pc.binary_length(cells)) > 0)])
        keep = filled[ends] > filled[starts]
        hashed = np.flatnonzero(keep & np.asarray(pc.starts_with(cells, "#"))[starts])
        comments = hashed[
            np.asarray(pc.match_substring_regex(cells.take(starts[hashed]), sniffer.COMMENT))
        ]
        if len(comments):
            keep[comments] = False
            self.notes.append(
                f"{self.path}: lines that begin with #, such as {lines[comments[0]]}, were skipped."
            )
        lines, starts, ends = lines[keep], starts[keep], ends[keep]
        long = np.flatnonzero(filled[ends] > filled[np.minimum(starts + self.width, ends)])
        if len(long):
            raise self.error(
                lines[long[0]],
                f"this row has {ends[long[0]] - starts[long[0]]} "
                f"cells, and the others {self.width}. "
                "Mend it, or put quotes round a cell that holds the separator.",
            )
        return lines, {
            j: cells.take(np.where(starts + j < ends, starts + j, blank)) for j in wanted
        }


def _cells(rows: Iterable[tuple[Any, ...]]) -> list[tuple[int, list[str]]]:
    every = ([("" if cell is None else str(cell).strip()) for cell in row] for row in rows)
    return [(number, row) for number, row in enumerate(every, 1) if any(row)]


def _as_block(numbered: list[tuple[int, list[str]]]) -> tuple[Ints, Any]:
    rows = pa.array([row for _, row in numbered], type=pa.list_(pa.string()))
    return np.array([line for line, _ in numbered], dtype=np.int64), rows
