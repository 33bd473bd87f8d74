"""Trace, Markov and schedule sources."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netsim
from analysis.numerics.stationary import stationary
from tests.support import chances, plain, run_both, scenarios

COUNTING = {
    "harvest": {"gain": 1, "cost": 0},
    "policy": "always",
    "battery": {"capacity": 10**7, "initial": 1},
}
LOSSLESS = {"cost": 0, "rectifier": {"kind": "constant", "efficiency": 1}}
THREE = {
    "kind": "markov",
    "states": ["off", "fading", "on"],
    "transitions": [[0.9, 0.05, 0.05], [0.1, 0.3, 0.6], [0.02, 0.18, 0.8]],
    "good": [False, False, True],
    "power": ["0 W", "4 uW", "9 uW"],
}


def hearing(source, run=None, **keys):
    return plain(run, **keys) | {"sources": {"tv": source}}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"
    path.write_text(
        "t (s),P (uW)\n" + "\n".join(f"{2 * t},{p}" for t, p in enumerate([5, 5, 0, 1, 7, 0]))
    )
    return {"kind": "trace", "file": str(path), "threshold": "5 uW", "at_end": "wrap"}


@st.composite
def other_sources(draw):
    weights = np.array(draw(st.lists(st.integers(0, 3), min_size=9, max_size=9))).reshape(
        3, 3
    ) + np.eye(3)
    markov = THREE | {
        "transitions": (weights / weights.sum(axis=1, keepdims=True)).tolist(),
        "start": "fading",
    }
    phase = st.fixed_dictionaries({"length": st.integers(1, 9), "p": chances, "q": chances})
    schedule = {
        "kind": "schedule",
        "start": "bad",
        "phases": draw(st.lists(phase, min_size=1, max_size=3)),
    }
    trace = {"kind": "trace", "at_end": draw(st.sampled_from(["wrap", "dark"]))}
    return draw(st.sampled_from([markov, schedule, trace])) | {"shared": draw(st.booleans())}


@given(scenarios(sources=other_sources()), st.sampled_from(["end", "first-death"]))
def test_the_engines_are_identical(log, scenario, stop):
    scenario["run"]["stop"] = stop
    scenario["sources"] = {
        n: log | s if s["kind"] == "trace" else s for n, s in scenario["sources"].items()
    }
    run_both(scenario)


def goods(source, slots, **run):
    result = run_both(
        hearing(source, {"slots": slots, "replications": 1} | run, count=1, **COUNTING)
    )
    return np.diff(result.levels.level).astype(int).tolist()


def test_a_replay_follows_its_rule_at_the_end(log):
    assert goods(log | {"offset": 3}, 8) == [0, 1, 0, 1, 1, 0, 0, 1]
    assert goods(log | {"offset": 3, "at_end": "dark"}, 8) == [0, 1, 0, 0, 0, 0, 0, 0]
    assert goods(log | {"at_end": "avoid"}, 6) == [1, 1, 0, 0, 1, 0]
    assert goods(log | {"part": [0.5, 1], "offset": 0}, 4) == [0, 1, 0, 0]
    with pytest.raises(netsim.InputError, match="lasts 6 slots"):
        goods(log | {"at_end": "avoid"}, 7)
    with pytest.raises(netsim.InputError, match="at_end: missing"):
        goods(log | {"at_end": None}, 7)
    with pytest.raises(netsim.InputError, match="is a trace"):
        netsim.exact(hearing(log))


def test_each_replication_starts_at_a_uniform_offset(log):
    nodes = netsim.run(hearing(log, {"slots": 2, "replications": 6000}, count=1, **COUNTING)).nodes
    assert (
        stats.chisquare(np.bincount(nodes.energy_harvested.astype(int)), [1000, 4000, 1000]).pvalue
        > 0.001
    )


@pytest.mark.parametrize(
    ("slot", "slots"), [("2 s", 6), ("4 s", 3), ("0.5 s", 24), ("3 s", 4), ("0.8 s", 15)]
)
def test_resampling_conserves_energy(log, slot, slots):
    run = {"slots": slots, "slot": slot, "replications": 5}
    nodes = run_both(
        hearing(log, run, harvest=LOSSLESS, policy="always", battery={"capacity": "1 J"})
    ).nodes
    np.testing.assert_allclose(nodes.energy_harvested, 36e-6, atol=slots * 1e-9)


def test_a_resampled_slot_is_good_by_its_mean_power(log):
    assert goods(log | {"offset": 0, "threshold": "2 uW"}, 4, slot="3 s") == [1, 0, 1, 1]
    assert goods(log | {"offset": 0}, 12, slot="1 s") == [1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 0, 0]


def test_a_log_that_changes_on_disk_is_read_again(tmp_path):
    source = {"kind": "trace", "file": str(tmp_path / "log"), "at_end": "wrap", "offset": 0}
    for bits in ([1, 0, 0], [0, 1, 0, 1]):
        (tmp_path / "log").write_text("\n".join(map(str, bits)))
        assert goods(source, len(bits)) == bits


@pytest.mark.parametrize("powered", [False, True])
def test_a_markov_source_keeps_exact_analysis_and_budgets(powered):
    keys = {"load": {"kind": "periodic", "period": 9, "cost": 1}, "policy": "optimal"}
    if powered:
        keys |= {
            "harvest": LOSSLESS | {"cost": "3 uJ"},
            "battery": {"capacity": "60 uJ", "initial": "20 uJ"},
        }
        keys["load"]["cost"] = "12 uJ"
    scenario = hearing(THREE | {"shared": False}, {"replications": 4000, "slot": "1 s"}, **keys)
    assert netsim.validate(scenario).verdict == "agree"
    assert netsim.budget(scenario, 0.6).groups.method["sensors"] == "exact"


def test_the_stationary_law_keeps_rare_states_and_knows_when_there_are_several():
    assert stationary(np.array([[1 - 1e-20, 1e-20], [0.5, 0.5]])) == pytest.approx(
        [1, 2e-20], rel=1e-12, abs=0
    )
    law = stationary(np.array(THREE["transitions"]))
    assert law @ THREE["transitions"] == pytest.approx(law)
    assert stationary(np.eye(2)) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"transitions": [[1, 0, 0], [0.1, 0.3, 0.5], [0, 0, 1]]},
            r"row 2 \(state 'fading'\) sums to 0.9",
        ),
        ({"good": [True]}, "has 1 entries"),
        ({"good": None}, "no state is marked"),
        ({"start": "of"}, "'off'"),
    ],
)
def test_a_faulty_markov_source_is_refused_by_name(change, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.load(hearing(THREE | change))


def test_a_schedule_switches_with_each_slots_own_chances():
    on, off = {"length": 3, "p": 0, "q": 1}, {"length": 2, "p": 1, "q": 0}
    assert goods({"kind": "schedule", "phases": [on, off]}, 7) == [1, 1, 1, 0, 0, 1, 1]
    phases = [{"length": 5, "p": 0.05, "q": 0.3}, {"length": 3, "p": 0.4, "q": 0.1}]
    chance, wanted = 0.5, 0
    for slot in range(-800, 21):
        phase = phases[slot % 8 >= 5]
        chance = chance * (1 - phase["p"]) + (1 - chance) * phase["q"]
        wanted += chance * (slot >= 0)
    scenario = hearing(
        {"kind": "schedule", "phases": phases},
        {"slots": 21, "replications": 50_000},
        count=1,
        **COUNTING,
    )
    assert stats.ttest_1samp(netsim.run(scenario).nodes.energy_harvested, wanted).pvalue > 0.001


def test_forgetting_lets_bayes_follow_a_source_that_changes():
    phases = [{"length": 3000, "p": 0.8, "q": 0.05}, {"length": 3000, "p": 0.15, "q": 0.4}]
    run = {"slots": 6000, "replications": 30}
    gains = []
    for forgetting in (0, 0.002):
        keys = {
            "policy": {"kind": "bayes", "forgetting": forgetting},
            "battery": {"capacity": 10**5, "initial": 5000},
        }
        gains.append(
            netsim.run(
                hearing({"kind": "schedule", "phases": phases}, run, count=1, **keys)
            ).nodes.final_level
        )
    assert stats.ttest_rel(gains[1], gains[0], alternative="greater").pvalue < 0.001
