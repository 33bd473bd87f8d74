"""What was released keeps working: additions pass, and a removal or a changed number fails."""

import json

import pytest

import netsim
from tests.guard import surface
from tests.support import ROOT

RELEASE = ROOT / "tests" / "fixtures" / "release-1.0.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
DIGESTS = json.loads((RELEASE / "digests.json").read_text())


def breaks(old, new):
    """Why a call that fitted the `old` parameters might not fit the `new`."""
    positional = [each for each in old if each[1].startswith("POSITIONAL")]
    if [each[:2] for each in new[: len(positional)]] != [each[:2] for each in positional]:
        return "the positional parameters changed"
    before, now = ({name: rest for name, *rest in each} for each in (old, new))
    for name, (_, default) in before.items():
        if name not in now or default not in (None, now[name][1]):
            return f"{name} is gone, or has another default"
    for name, (kind, default) in now.items():
        if name not in before and default is None and not kind.startswith("VAR"):
            return f"{name} is new, and has no default"
    return None


def test_the_guard_tells_an_addition_from_a_break():
    def verdict(new):
        return breaks(surface.parameters(lambda a, b=1, *, c=2: 0), surface.parameters(new))

    assert verdict(lambda a, b=1, d=0, *, e=0, c=2: 0) is None
    assert verdict(lambda b, a=1, *, c=2: 0)
    assert verdict(lambda a, b=1: 0)
    assert verdict(lambda a, b=3, *, c=2: 0)
    assert verdict(lambda a, b=1, *, c=2, d: 0)


def test_every_public_name_takes_the_calls_that_it_took():
    now = surface.python()
    assert not set(SURFACE["python"]) - set(now)
    faults = {name: breaks(old, now[name]) for name, old in SURFACE["python"].items() if old}
    assert not {name: fault for name, fault in faults.items() if fault}


def test_every_command_takes_the_words_that_it_took():
    now = surface.commands()
    for name, old in SURFACE["commands"].items():
        assert now[name]["arguments"][: len(old["arguments"])] == old["arguments"]
        for flag, was in old["flags"].items():
            kept = now[name]["flags"][flag]
            assert kept == was or (was["required"] and kept["value"] == was["value"]), flag
        added = [each for flag, each in now[name]["flags"].items() if flag not in old["flags"]]
        assert not any(each["required"] for each in added)


def test_every_scenario_key_keeps_its_default():
    now = surface.scenario_keys()
    for table, keys in SURFACE["scenario"].items():
        assert keys.items() <= now[table].items(), table


@pytest.mark.parametrize("study", SURFACE["results"])
def test_results_keep_their_keys_and_columns(study):
    old = SURFACE["results"][study]
    now = surface.shape(surface.studies(RELEASE / "scenarios")[study]())
    assert not set(old["keys"]) - set(now["keys"])
    for name, columns in old["tables"].items():
        assert [column for column in now["tables"][name] if column in columns] == columns


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("name", DIGESTS)
def test_a_seed_gives_the_numbers_that_it_gave(name, engine):
    now = surface.digests(netsim.run(RELEASE / "scenarios" / f"{name}.toml", engine=engine).nodes)
    assert {column: now[column] for column in DIGESTS[name]} == DIGESTS[name]
