"""Ten cases whose answers were computed elsewhere, with 120 digits."""

import json

import pytest

import netsim
from tests.support import REFERENCE, close

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


@pytest.mark.parametrize("case", EXPECTED)
def test_exact_gives_the_reference_values(case, cli):
    found = cli("exact", REFERENCE / f"{case}.toml", "--json").data["groups"]["sensors"]
    for part, values in EXPECTED[case].items():
        assert {name: found[part][name] for name in values} == close(values)


@pytest.mark.parametrize("case", EXPECTED)
def test_the_simulation_agrees_wherever_there_are_events_enough(case):
    too_rare = 0 < EXPECTED[case]["horizon"]["p_empty"] < 1e-3
    verdict = netsim.validate(REFERENCE / f"{case}.toml").verdict
    assert verdict == ("inconclusive" if too_rare else "agree")
