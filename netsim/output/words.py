"""Numbers and users' text, as people read them."""

import math
import unicodedata
from typing import TYPE_CHECKING, Any

from netsim import prefixes

if TYPE_CHECKING:
    from netsim.results.result import Head

_TIMES = ((31_557_600, "years"), (86_400, "days"), (3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"))


def printable(text: object) -> str:
    """Text with control characters spelled out, so that it cannot drive a terminal."""
    hidden = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in hidden else c
        for c in str(text)
    )


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: Any, digits: int = 5) -> str:
    if is_blank(value):
        return "-"
    if isinstance(value, str):
        return value
    if abs(value) < 1e12 and (value == int(value) or abs(value) >= 10**digits):
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}" if abs(value) >= 1e-3 else f"{value:.{digits - 1}e}"


def short_of_one(value: Any, digits: int = 5) -> str:
    """For a number with no unit, which may be a chance: it is never rounded up to 1."""
    text = number(value, digits)
    return f"1 - {1 - value:.1e}" if text == "1" and 1e-10 < 1 - value < 1 else text


def from_log10(power: float) -> str:
    return f"{10 ** (power % 1):.4f}e{math.floor(power):+d}"


def percent(chance: Any) -> str:
    if is_blank(chance):
        return "-"
    if 0 < chance < 1e-5:
        return f"{chance:.3g}"
    return f"{100 * chance:.{digits_short_of_all(chance, 3)}g} %"


def digits_short_of_all(share: float, digits: int) -> int:
    """So many digits, or as many more as show that a share is under 100 %.

    Within a rounding error of 1, a share that was computed stands for 1.
    """
    if not 0.99 <= share < 1 - 1e-12:
        return digits
    return max(digits, 1 - math.floor(math.log10(1 - share)))


def between(low: float | None, high: float | None, digits: int = 5) -> str:
    return "-" if is_blank(low) else " to ".join(short_of_one(x, digits) for x in (low, high))


def time_unit(seconds: float) -> tuple[float, str]:
    """The largest unit of which there are about two, or a whole second."""
    return next((t for t in _TIMES if seconds >= t[0] * (1 if t[0] == 1 else 1.99)), _TIMES[-1])


def duration(count: Any, summary: "Head", digits: int = 3) -> str:
    """A number of slots: as a time if the slot has a length."""
    if is_blank(count):
        return "-"
    if slot := summary.get("slot_seconds"):
        size, name = time_unit(count * slot)
        return f"{number(count * slot / size, digits)} {name}"
    return f"{number(count, max(digits, 4))} slot{'s' * (count != 1)}"


def slots(count: float, summary: "Head") -> str:
    """A setting in slots, which may be typed back: with its time, if the slot has a length."""
    text = f"{number(count, 4)} slot{'s' * (count != 1)}"
    return f"{duration(count, summary)} ({text})" if summary.get("slot_seconds") else text


def prefixed(value: float, unit: str, digits: int = 3) -> str:
    """An amount in SI units, as in "14.2 µW"."""
    scaled, prefix = prefixes.prefixed(value, digits)
    return f"{number(scaled, digits)} {prefix}{unit}"


def energy(value: Any, summary: "Head", digits: int = 3) -> str:
    if is_blank(value):
        return "-"
    return prefixed(value, "J", digits) if summary["energy_unit"] == "J" else number(value, digits)


def power(each_slot: Any, summary: "Head") -> str:
    """An energy for each slot, in watts where the slot has a length."""
    if is_blank(each_slot):
        return "-"
    if summary["energy_unit"] == "J" and (slot := summary["slot_seconds"]):
        return prefixed(each_slot / slot, "W")
    return f"{energy(each_slot, summary)} a slot"


def span(low: int, high: int) -> str:
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
