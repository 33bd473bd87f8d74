"""Find a log's values and its clock among a table's columns, never choosing in silence."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from analysis.numerics.arrays import Floats, Ints
from netsim.readers import units
from netsim.readers.logs import clocks
from netsim.readers.logs.form import LogFormat
from netsim.readers.tables import sniffer
from netsim.readers.tables.table import Converter, Table, simplify

_TIME = r"(.*_)?(time|timestamp|datetime|date|epoch|unixtime|elapsed)(_.*)?"
_TIME += r"|(t|ts)(_.*)?|s|secs?|seconds|ms|msec|millis|milliseconds|us"
_COUNTER = r"index|idx|n|no|i|id|row|sample(_?(no|nr|number|index|id))?|seq|slot|column_1|unnamed_0"


class Columns(NamedTuple):
    """`times` are in units of `tick` seconds; a `tick` of None is not known."""

    name: str | None
    values: Floats
    unit: str | None
    lines: Ints
    times: Floats | None = None
    tick: float | None = None


def read_columns(table: Table, form: LogFormat) -> Columns:
    if _is_scan(table):
        return _scan(table, form)
    if form.band:
        raise table.error(None, "a band is for rtl_power scans, and this is not one. Leave it out.")

    def mostly(j: int, test: Any) -> bool:
        cells = [row[j] for row in table.sample if row[j].lower() not in sniffer.MISSING]
        return 2 * sum(map(test, cells)) > len(cells)

    moments = [j for j in table.columns if mostly(j, clocks.is_moment)]
    numeric = [j for j in table.columns if j not in moments and mostly(j, sniffer.is_value)]
    chosen = table.find("", "column", form.column) if form.column is not None else None
    rising = [
        j for j in numeric if j != chosen and len(numeric) + len(moments) > 1 and _rises(table, j)
    ]
    counters = [j for j in rising if re.fullmatch(_COUNTER, simplify(table.names[j]))]
    clock = _clock(table, form, moments, [j for j in numeric if j != chosen], counters)
    if chosen is None:
        left = [j for j in numeric if j not in clock and j not in counters]
        if len(left) != 1:
            names = [table.names[j] for j in left or table.columns]
            example = table.spell(
                "column", names[-1] if table.has_header else (left or [0])[-1] + 1
            )
            raise table.error(
                None, f"it is not clear which of {names} to read. Choose one, as in {example}."
            )
        (chosen,) = left
    readers = {
        j: clocks.Moments(table, next(row[j] for row in table.sample if row[j]))
        for j in clock
        if j in moments
    }
    lines, columns = table.read({j: readers.get(j) or _amounts(table, j) for j in [chosen, *clock]})
    name = table.names[chosen] if table.has_header else None
    found = Columns(name, columns.pop(chosen), _unit(table, chosen), lines)
    if readers:
        times: Any = sum(
            reader.settle(columns.pop(j), lines, form.date_order) for j, reader in readers.items()
        )
        dated = any(reader.dated for reader in readers.values())
        return found._replace(times=times if dated else clocks.past_midnight(times), tick=1.0)
    if not clock:
        if form.time is None and (unused := [j for j in rising if j != chosen]):
            table.notes.append(
                f"{table.path}: no column is taken as the time, so gaps cannot be seen. "
                f"If {table.names[unused[0]]!r} is, set {table.spell('time', unused[0] + 1)}."
            )
        return found
    unit = (form.time_unit or _unit(table, clock[0]) or "").lower()
    tick = units.si(f"1 {unit}") if re.fullmatch("[nuµμm]?s|min|h|d", unit) else None
    if not (tick or form.interval):
        table.notes.append(
            f"{table.path}: the unit of its times is not known, and so neither is the length of "
            f"a sample. Set {table.spell('time_unit', 's')} or another."
        )
    return found._replace(times=table.require(columns[clock[0]], lines, clock[0]), tick=tick)


def _unit_in_cells(table: Table, column: int) -> str | None:
    return next(filter(None, (sniffer.unit_of(row[column]) for row in table.sample)), None)


def _unit(table: Table, column: int) -> str | None:
    return _unit_in_cells(table, column) or units.in_header(table.names[column])


def _amounts(table: Table, column: int) -> Converter:
    """Numbers, less the column's one unit. A cell with another unit is then no number."""
    if not (unit := _unit_in_cells(table, column)):
        return table.numbers
    return lambda cells, lines: table.numbers(
        pc.replace_substring_regex(cells, rf"(\d) ?{unit}$", r"\1"), lines
    )


def _rises(table: Table, column: int) -> bool:
    """Whether a column climbs, or falls, like a clock."""
    try:
        steps = np.diff(
            [float(row[column].replace(",", ".")) for row in table.sample if row[column]]
        )
    except ValueError:
        return False
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(up, down) > 0 and min(up, down) <= 0.02 * max(up, down))


def _clock(
    table: Table, form: LogFormat, moments: list[int], numeric: list[int], counters: list[int]
) -> list[int]:
    if form.time is not None:
        return [] if form.time == "none" else [table.find("", "time", form.time) or 0]
    cells = [next(row[j] for row in table.sample if row[j]) for j in moments]
    forms = sorted((":" in cell, clocks.has_date(cell)) for cell in cells)
    if forms == [(False, True), (True, False)]:
        return moments  # a date, and a time of day
    titled = [j for j in table.columns if re.fullmatch(_TIME, simplify(table.names[j]))]
    named = [j for j in numeric if j in titled]
    if len(found := moments or named) > 1:
        example = table.spell("time", table.names[found[0]])
        raise table.error(
            None,
            f"{[table.names[j] for j in found]} all look like times. Choose one, as in {example}.",
        )
    if not found and (unread := [j for j in titled if not sniffer.is_value(table.sample[0][j])]):
        raise table.error(
            None,
            f"{table.sample[0][unread[0]]!r:.60} in {table.names[unread[0]]!r} cannot be read as a "
            f"time. Write it like 2024-03-14 23:58:00, or set {table.spell('time', 'none')}.",
        )
    if not found and counters and not table.has_header:
        table.notes.append(
            f"{table.path} has no header. Its first column climbs, so it is taken as the time."
        )
    return found or counters[:1]


def _is_scan(table: Table) -> bool:
    """rtl_power writes: date, time, Hz low, Hz high, Hz step, samples, and then each bin's dB."""
    row = table.sample[0]
    return (
        len(row) > 6
        and clocks.has_date(row[0])
        and clocks.is_moment(row[1])
        and all(re.fullmatch(r"\d{5,}(\.0*)?", c) for c in row[2:4])
    )


def _scan(table: Table, form: LogFormat) -> Columns:
    """A sample for each sweep: the mean power of the bins that begin in the band."""
    readers = {j: clocks.Moments(table, table.sample[0][j]) for j in (0, 1)}
    numbers = dict.fromkeys([2, 3, 4, *range(6, table.width)], table.numbers)
    lines, columns = table.read({**readers, **numbers})
    low, high, step = (table.require(columns[j], lines, j) for j in (2, 3, 4))
    ends = [units.si(end) for end in form.band] if form.band else [low.min(), high.max()]
    whole = f"{low.min() / 1e6:g} to {high.max() / 1e6:g} MHz"
    if not form.band:
        example = table.spell("band", f"{low.min() / 1e6:g} MHz:{high.min() / 1e6:g} MHz")
        table.notes.append(
            f"{table.path}: the whole scan, {whole}, is averaged. To narrow it, set {example}."
        )
    first = np.diff(low, prepend=np.inf) <= 0
    sweep = np.cumsum(first) - 1
    power, bins = np.zeros((2, sweep[-1] + 1))
    for number, j in enumerate(range(6, table.width)):
        hertz = low + number * step
        # The bin at `high` only repeats the one before it.
        inside = (
            (hertz < high - step / 2)
            & (hertz >= ends[0])
            & (hertz < ends[1])
            & ~np.isnan(columns[j])
        )
        power += np.bincount(
            sweep[inside], 10 ** (columns[j][inside].clip(max=300) / 10), len(power)
        )
        bins += np.bincount(sweep[inside], minlength=len(bins))
    if not bins.any():
        raise table.error(None, f"no bin begins in that band. The scan covers {whole}.")
    with np.errstate(divide="ignore"):
        values = np.where(bins == bins.max(), 10 * np.log10(power / bins.max()), np.nan)
    times: Any = sum(
        reader.settle(columns[j], lines, form.date_order) for j, reader in readers.items()
    )
    return Columns("the band", values, "dB", lines[first], times[first], 1.0)
