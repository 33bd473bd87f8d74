"""From a rectifier's settings to its curve, which may never give more than it takes."""

import re
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats
from netsim.model.harvester import CONSTANT, LOGISTIC, MEASURED, rectify
from netsim.model.node import Spec
from netsim.scenario import units
from netsim.scenario.context import Context, Key
from netsim.scenario.radio_schema import Constant, Logistic, Measured
from netsim.scenario.tables import Table, simplify
from netsim.scenario.units import si

NEAR_ENOUGH = 0.01  # of the carrier, for a measured curve to stand in for it


def resolve_rectifier(
    context: Context, key: Key, settings: Constant | Logistic | Measured, frequencies: set[float]
) -> tuple[int, Floats]:
    """The kind of rectifier and its numbers. `frequencies` are those of the node's sources."""
    if isinstance(settings, Constant):
        return CONSTANT, np.array([settings.efficiency], dtype=float)
    if isinstance(settings, Measured):
        table = Table(context.file((*key, "file"), settings.file), settings)
        curve = _measured(table, settings, frequencies)
        context.notes += table.notes
        return MEASURED, curve
    curve = np.array([si(settings.max_output), settings.steepness, si(settings.midpoint)])
    # It can only exceed its input below its own maximum.
    inputs = np.geomspace(1e-12, 1, 4000) * max(curve[0], 1e-30)
    spec = Spec(rectifier=LOGISTIC, sensitivity=si(settings.sensitivity))
    efficiency = np.array([rectify(spec, curve, power) for power in inputs]) / inputs
    if efficiency.max() > 1:
        raise context.error(
            key,
            f"this curve gives more power out than in: {efficiency.max():.0%} at "
            f"{inputs[efficiency.argmax()] * 1e3:.3g} mW. "
            "Check max_output, steepness (1/W) and midpoint.",
        )
    return LOGISTIC, curve


def rounding_loss(spec: Spec, curve: Floats, coupling: Floats, powers: list[Floats]) -> float:
    """The largest share of a good slot's yield that is lost by rounding down to the quantum.

    It looks at some of the nodes, with their strongest source at its usual power, and with all.
    """
    usual = np.array([np.median(each[each > 0]) if each.any() else 0.0 for each in powers])
    heard = coupling[:: len(coupling) // 100 + 1] * usual
    inputs = np.unique(np.append(heard.max(axis=1), heard.sum(axis=1)))
    spec = replace(spec, last_point=len(curve))
    quanta = np.array([rectify(spec, curve, power) for power in inputs]) * spec.quanta_per_watt
    quanta = quanta[quanta > spec.cost] * (1 + 1e-12)
    return float((quanta % 1 / quanta).max(initial=0))


def _measured(table: Table, settings: Measured, frequencies: set[float]) -> Floats:
    power = table.find(
        r"(level|input|in|pin|p_in|rf)(_.*)?|(.*_)?dbm|power(_[uµμm]?w)?", "input", settings.input
    )
    share = table.find(r"(.*_)?(efficiency|eff|eta|pce)(_.*)?", "efficiency", settings.efficiency)
    if not table.has_header and len(table.columns) == 2 and power is None and share is None:
        power, share = table.columns
    if power is None or share is None:
        raise table.error(
            None,
            f"no columns of input power and efficiency among {table.names}. "
            'Set input = "..." and efficiency = "...".',
        )
    band = table.find(r"(freq|frequency|f)(_.*)?", "frequency")
    wanted = [j for j in (power, share, band) if j is not None]
    lines, columns = table.read(dict.fromkeys(wanted, table.numbers))
    levels, shares, *bands = (table.require(columns[j], lines, j) for j in wanted)
    unit = settings.input_unit or units.in_header(table.names[power])
    try:
        watts = units.to_watts(levels, unit or "")
    except ValueError:
        raise table.error(
            None,
            f'the unit of {table.names[power]!r} is not clear. Set input_unit = "dBm" or "mW".',
        ) from None
    shares = shares / _whole(table, share, shares, settings)
    if len(bad := np.flatnonzero((shares > 1) | (shares < 0) | (watts <= 0))):
        fault = (
            "gives more power out than in" if shares[bad[0]] > 1 else "has a power below 0, or none"
        )
        raise table.error(lines[bad[0]], f"this row {fault}. Mend it, or check the units.")
    rows = (
        _band_rows(table, band, bands[0], settings, frequencies)
        if band is not None
        else np.arange(len(lines))
    )
    rows = rows[np.argsort(watts[rows], kind="stable")]
    if len(twice := np.flatnonzero(np.diff(watts[rows]) == 0)):
        first, second = lines[rows[twice[0] : twice[0] + 2]]
        raise table.error(
            second, f"line {first} has this input power too. Keep one curve in the table."
        )
    return np.concatenate([watts[rows], shares[rows]])


def _whole(table: Table, column: int, shares: Floats, settings: Measured) -> float:
    """The number that stands for an efficiency of 1."""
    if settings.efficiency_unit:
        return 100.0 if settings.efficiency_unit == "percent" else 1.0
    if re.search("%|percent|pct", simplify(table.names[column])) or shares.max() > 5:
        return 100.0
    if shares.max() > 1:
        raise table.error(
            None,
            f"an efficiency of {shares.max():g} is a low percentage, or more power out than in. "
            'Set efficiency_unit = "percent", or mend the table.',
        )
    return 1.0


def _band_rows(
    table: Table, column: int, values: Floats, settings: Measured, frequencies: set[float]
) -> np.ndarray:
    known = np.unique(values)
    wanted = {si(settings.frequency)} if settings.frequency else frequencies
    if len(known) == 1 and not wanted:
        return np.arange(len(values))
    unit = (units.in_header(table.names[column]) or "").lower()
    hertz = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}.get(unit)
    if hertz is None:
        raise table.error(
            None,
            f"the unit of {table.names[column]!r} is not clear. Name the column frequency_mhz.",
        )
    carrier = next(iter(wanted), 0.0)
    nearest = known[np.abs(known * hertz - carrier).argmin()]
    name = f"{nearest * hertz / 1e6:g} MHz"
    if len(wanted) != 1 or abs(nearest * hertz - carrier) > NEAR_ENOUGH * carrier:
        listed = ", ".join(f"{value * hertz / 1e6:g}" for value in known[:20])
        asked = " and ".join(f"{each / 1e6:g} MHz" for each in sorted(wanted)) or "not given"
        raise table.error(
            None,
            f"it has curves for {listed} MHz, and the carrier is {asked}. "
            f'Choose one, as in frequency = "{name}".',
        )
    if not np.isclose(nearest * hertz, carrier, rtol=1e-9):
        table.notes.append(
            f"{table.path} has no curve for {carrier / 1e6:g} MHz, so that for {name} is used."
        )
    return np.flatnonzero(values == nearest)
