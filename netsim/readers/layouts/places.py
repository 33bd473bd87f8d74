"""Read node positions from a table or from GraphML."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from analysis.numerics.arrays import Floats
from netsim import limits
from netsim.errors import InputError
from netsim.readers import text
from netsim.readers.layouts.form import PositionFile
from netsim.readers.tables import sniffer
from netsim.readers.tables.table import Table, simplify

METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_TAIL = r"(_?(pos|position|loc|location|coord|coordinate))?(_(in_)?[a-z]{1,7})?"
_PATTERNS = {
    "x": rf"((pos|position|loc|coord)_?)?(x|east|easting){_TAIL}",
    "y": rf"((pos|position|loc|coord)_?)?(y|north|northing){_TAIL}",
    "z": rf"((pos|position|loc|coord)_?)?(z|height|alt|altitude|elevation){_TAIL}",
    "lat": r"(gps_)?lat(itude)?(_.*)?",
    "lon": r"(gps_)?(lon|lng|long|longitude)(_.*)?",
}
_IDS = (
    r"((node|mote|sensor|device|station)_?)?id",
    r"node|mote|sensor|device|mac|eui(64)?",
    "name|label",
)
_SPELLED = {"meters": "m", "metres": "m", "meter": "m", "metre": "m", "feet": "ft"}


@dataclass(frozen=True)
class Places:
    """`points` (n, 3) are x, y, z in metres or, if `geographic`, longitude, latitude and height.

    `links` are pairs of row numbers.
    """

    ids: tuple[str, ...] | None
    points: Floats
    geographic: bool = False
    links: Any = None
    notes: list[str] = field(default_factory=list)


def read_places(path: Path, settings: PositionFile) -> Places:
    return (
        _graphml(path, settings)
        if path.suffix.lower() in (".graphml", ".xml")
        else _table(path, settings)
    )


def _table(path: Path, settings: PositionFile) -> Places:
    table = Table(path, settings)
    found = {
        key: table.find(pattern, key, getattr(settings, key)) for key, pattern in _PATTERNS.items()
    }
    ids = next((j for p in _IDS if (j := table.find(p, "id", settings.id)) is not None), None)
    if not table.has_header and found["x"] is None and found["lat"] is None:
        ids, found = _by_order(table, ids, found)
    flat, round_earth = (None not in (found[a], found[b]) for a, b in (("x", "y"), ("lon", "lat")))
    if flat and round_earth and (settings.x is None) == (settings.lat is None):
        choice = f'x = "{table.names[found["x"] or 0]}" or lat = "{table.names[found["lat"] or 0]}"'
        raise table.error(None, f"it has x and y, and latitude and longitude too. Set {choice}.")
    if not flat and not round_earth:
        raise table.error(
            None,
            f"no columns x and y, or lat and lon, among {table.names}. Name them in "
            'positions = { file = "...", x = "...", y = "..." }.',
        )
    geographic = round_earth and not (flat and settings.x is not None)
    axes = [found[key] for key in (("lon", "lat", "z") if geographic else ("x", "y", "z"))]
    if ids is None and table.has_header and table.columns[0] not in found.values():
        ids = table.columns[0]
        table.notes.append(
            f'{path}: ids are taken from the first column. If that is wrong, set id = "...".'
        )
    wanted = {j: table.numbers for j in axes if j is not None}
    lines, columns = table.read(wanted)
    points = np.zeros((len(lines), 3))
    for axis, j in enumerate(axes):
        if j is not None:
            points[:, axis] = table.require(columns[j], lines, j)
            points[:, axis] *= 1.0 if geographic and axis < 2 else _metres(table, j, settings)
    if geographic and len(bad := np.flatnonzero((np.abs(points[:, :2]) > (360, 90)).any(axis=1))):
        raise table.error(
            lines[bad[0]], "this latitude or longitude is not on Earth. Give degrees."
        )
    names = None if ids is None else _ids(table, ids)
    return Places(names, points, geographic, notes=table.notes)


def _by_order(
    table: Table, ids: int | None, found: dict[str, int | None]
) -> tuple[int | None, dict[str, int | None]]:
    """Columns without names are [id] x y [z]."""
    columns = [j for j in table.columns if j != ids]
    first = [row[columns[0]] for row in table.sample]
    if ids is None and len(columns) > 2:
        whole = all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
        words = not all(map(sniffer.is_value, first)) or any(re.match(r"0\d", c) for c in first)
        numbered = (
            whole and sorted(map(int, first))[0] <= 1 and max(map(int, first)) <= 1.3 * len(first)
        )
        if len(columns) == 4 or words or numbered:
            ids, columns = columns[0], columns[1:]
        elif whole:
            raise table.error(
                None,
                "with no header, the first column may be ids or x. "
                'Set id = "1", or x = "1" and y = "2".',
            )
    if len(columns) not in (2, 3):
        raise table.error(
            None, f'{len(table.columns)} columns and no header. Number them, as in x = "2".'
        )
    order = ", ".join(["id"] * (ids is not None) + list("xyz"[: len(columns)]))
    table.notes.append(
        f"{table.path} has no header, so its columns are taken as {order}, in metres."
    )
    return ids, found | dict(zip("xyz", columns, strict=False))


def _metres(table: Table, column: int, settings: PositionFile) -> float:
    *before, last = simplify(table.names[column]).split("_")
    written = _SPELLED.get(last, last) if before else ""
    if not settings.unit and written not in METRES and re.search(r"[(\[]", table.names[column]):
        raise table.error(
            None, f'the unit of {table.names[column]!r} is not known. Set unit = "m" or another.'
        )
    return METRES[settings.unit] if settings.unit else METRES.get(written, 1.0)


def _ids(table: Table, column: int) -> tuple[str, ...]:
    lines, columns = table.read({column: table.words})
    seen: dict[str, int] = {}
    for line, name in zip(lines.tolist(), columns[column], strict=True):
        if not name or seen.setdefault(name, line) != line:
            fault = f"id {name!r} is also in line {seen[name]}" if name else "the id is blank"
            raise table.error(line, f'{fault}. Mend it, or choose another column with id = "...".')
    if simplify(name) in ("total", "totals", "sum", "average", "mean"):
        raise table.error(line, f"{name!r} looks like a summary, not a node. Remove or rename it.")
    return tuple(seen)


def _graphml(path: Path, settings: PositionFile) -> Places:
    import networkx as nx

    text.check_file(path, limits.GRAPH_BYTES)
    encoding = settings.encoding or text.detect_encoding(path)
    if encoding == text.LEGACY and (
        declared := re.search(rb"encoding=.([\w-]+)", path.read_bytes()[:100])
    ):
        encoding = encoding if b"utf" in declared[1].lower() else declared[1].decode()
    with text.open_text(path, encoding) as file:
        content = re.sub(r"^\s*<\?xml.*?\?>", "", file.read().rstrip("\x1a"))
    try:
        graph = nx.parse_graphml(content)
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(
            f"{path}: this is not valid GraphML: {error}. Mend it, or give a table."
        ) from None
    rows = [graph.graph.get("node_default", {}) | data for _, data in graph.nodes(data=True)]
    if not rows:
        raise InputError(f"{path}: this graph has no nodes. Check that it is the right file.")
    keys = list(dict.fromkeys(key for row in rows for key in row))

    def attribute(axis: str) -> str | None:
        given = getattr(settings, axis)
        pattern = re.escape(simplify(str(given))) if given else _PATTERNS[axis]
        key = next((key for key in keys if re.fullmatch(pattern, simplify(key))), None)
        if given and key is None:
            raise InputError(f"{path}: its nodes have no attribute {given!r}. They have {keys}.")
        return key

    geographic = attribute("lat") is not None and settings.x is None
    points = np.zeros((len(rows), 3))
    for axis, name in enumerate(("lon", "lat", "z") if geographic else "xyz"):
        key = attribute(name)
        unit = 1.0 if geographic and axis < 2 else METRES[settings.unit or "m"]
        try:
            points[:, axis] = [
                float(row.get(key, 0 if name == "z" else "nan")) * unit for row in rows
            ]
        except (ValueError, TypeError) as error:
            raise InputError(f"{path}: attribute {key!r} must be a number: {error}.") from None
    points[~np.isfinite(points).all(axis=1)] = np.nan
    named = attribute("id") if settings.id else None
    ids = tuple(str(row.get(named, node)) for node, row in zip(graph, rows, strict=True))
    if len(set(ids)) < len(ids):
        raise InputError(
            f"{path}: attribute {named!r} is the same for some nodes. Choose another id."
        )
    number = {node: at for at, node in enumerate(graph)}
    links = np.array([(number[a], number[b]) for a, b in graph.edges()], dtype=np.int64).reshape(
        -1, 2
    )
    notes = [f"{path} is a directed graph, but links here work both ways."] * graph.is_directed()
    return Places(ids, points, geographic, links, notes)
