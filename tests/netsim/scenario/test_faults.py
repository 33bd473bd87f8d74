"""All of a scenario's faults are reported at once: each once, and nothing that follows from one."""

import itertools

import pytest

import netsim
from tests.support import plain

N = "nodes.sensors."
SOUND = plain(
    network={"sinks": ["1", {"id": "g", "position": [0, 1]}], "range": 2},
    layout={"kind": "line", "spacing": 1},
    load={"kind": "periodic", "period": 10, "cost": 1},
)
FAULTS = {
    "run.slots": -5,
    "run.sede": 1,
    "run.replicatons": 1,
    "sources.tv.p": 1.5,
    N + "policy.kind": "allways",
    N + "source": "radio",
    N + "battery.initial": 99,
    N + "battery.colour": 1,
    N + "battery.leak": "1 uA",
    N + "load.period": "1 s",
    N + "load.offset": "soon",
    "network.sinks": ["9"],
    "network.loss": 2,
}


def faults(changes, scenario=SOUND):
    with pytest.raises(netsim.InputError) as refusal:
        netsim.load(scenario, changes)
    return sorted(line.split(": ")[1] for line in str(refusal.value).splitlines())


def test_independent_faults_are_each_reported_once():
    for keys in [*itertools.combinations(FAULTS, 2), FAULTS]:
        assert faults({key: FAULTS[key] for key in keys}) == sorted(keys)


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({N + "battery": {"capasity": 9, "initial": 5}}, [N + "battery.capasity"]),
        ({"run.slott": "1 s", N + "load.period": "1 s"}, ["run.slott"]),
        ({"run.slot": "1 m", N + "load.period": "1 s"}, ["run.slot"]),
        ({N + "load.period": "1 s", N + "load.offset": "1 s"}, [N + "load.period"]),
        ({N + "battery.capacity": "1 J"}, [N + "battery.initial"]),
        ({N + "layout": None}, ["nodes.sensors"]),
        ({"sources.tv.kind": "gilbert"}, ["sources.tv.kind"]),
        ({"sources.tv.p": 2, "sources.tv.shared": 3}, ["sources.tv.p", "sources.tv.shared"]),
        ({N + "count": None, N + "policy": 1}, [N + "count", N + "policy"]),
        ({N + "layout.origin": {"y": []}}, [N + "layout.origin.y"]),
        ({"network.sinks": ["8", "9"]}, ["network.sinks"] * 2),
        (
            {N + "count": None, N + "layout": None, N + "positions": [[0, "x"]]},
            [N + "positions[1]"],
        ),
    ],
)
def test_one_cause_gives_one_line(changes, keys):
    assert faults(changes) == keys


def leaves(table, key=()):
    for name, value in table.items():
        yield ".".join((*key, name))
        if isinstance(value, dict):
            yield from leaves(value, (*key, name))


@pytest.mark.parametrize("value", [None, [], {"odd": 1}])
def test_whatever_key_is_spoilt_the_rest_is_checked_without_a_crash(value):
    for key in leaves(netsim.load(SOUND).to_dict()):
        assert key == "format" or "odd" in faults({"odd": 1, key: value})


def test_every_missing_file_is_named():
    scenario = plain(count=None, positions="no-places.csv")
    scenario["sources"]["tv"] = {"kind": "trace", "file": "no-log.csv", "at_end": "wrap"}
    with pytest.raises(netsim.InputError, match=r"run.seed.*\n.*no-log.csv.*\n.*no-places.csv.*$"):
        netsim.load(scenario, {"run.seed": -1})
