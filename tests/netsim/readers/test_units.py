"""Numbers with units."""

import pytest

import netsim
from netsim.readers import units
from tests.support import EXAMPLES


def test_the_usual_units_are_read_as_pint_reads_them():
    bases = ("J", "C", "W", "A", "V", "s", "m", "Hz", "ohm", "F")
    names = [prefix + base for prefix in "pnuµmckMG" for base in bases]
    for name in [*names, *bases, "min", "h", "day", "week", "year"]:
        assert units.unit(name) == units._by_pint(name, name), name


def test_a_capacitance_with_a_floats_last_digits_is_refused_in_words():
    path = EXAMPLES / "lora-capacitor.toml"
    key = f"nodes.{next(iter(netsim.load(path).groups))}.battery.capacitance"
    with pytest.raises(netsim.InputError, match="too many digits"):
        netsim.load(path, {key: "0.00031000000000000005 F"})
