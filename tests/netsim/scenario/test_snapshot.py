"""A scenario, its variants and its result folder all have the bytes that were first read."""

import gc
import pickle

import pytest

import netsim
from netsim.scenario.snapshot import Snapshot
from tests.support import plain

GOOD, BAD = b"rssi_dbm\n" + b"-50\n-50\n-50\n-90\n" * 5, b"rssi_dbm\n" + b"-90\n-90\n-90\n-50\n" * 5


def replay(log):
    log.write_bytes(GOOD)
    scenario = plain({"slots": 50, "replications": 2}, policy="always")
    trace = {"kind": "trace", "file": str(log), "threshold": "-70 dBm", "at_end": "wrap"}
    return scenario | {"sources": {"tv": trace}}


@pytest.mark.parametrize("spoil", [lambda log: log.write_bytes(BAD), lambda log: log.unlink()])
def test_what_becomes_of_a_file_after_loading_changes_nothing(tmp_path, spoil):
    scenario = netsim.load(replay(tmp_path / "log.csv"))
    spoil(tmp_path / "log.csv")
    variant = scenario.with_changes({"sources.tv.threshold": "-71 dBm"})
    result = netsim.run(pickle.loads(pickle.dumps(variant)))
    assert result.nodes.slots_to_empty.isna().all()
    assert str(tmp_path / "log.csv") in " ".join(result.notes)
    netsim.save(result, tmp_path / "out", plots="none")
    assert (tmp_path / "out/inputs/1-log.csv").read_bytes() == GOOD


def test_loading_again_reads_the_file_as_it_now_is(tmp_path):
    data = replay(tmp_path / "log.csv")
    first = netsim.load(data)
    (tmp_path / "log.csv").write_bytes(BAD)
    assert [each.sources["tv"].good[0] for each in (first, netsim.load(data))] == [True, False]


def test_a_sweep_over_files_keeps_them_all(tmp_path):
    logs = [tmp_path / "a.csv", tmp_path / "b.csv"]
    data = replay(logs[0]) | {"sweep": {"sources.tv.file": list(map(str, logs))}}
    logs[1].write_bytes(BAD)
    first = netsim.sweep(data, out=tmp_path / "out", plots="none")
    for log in logs:
        log.unlink()
    again = netsim.sweep(tmp_path / "out/scenario.toml")
    assert [[row["mean"] for row in r.summary["rows"]] for r in (first, again)] == [[0, 1]] * 2


def test_a_large_file_stays_out_of_a_pickle_and_its_copy_goes_with_it(tmp_path):
    (tmp_path / "log").write_bytes(GOOD * 20_000)
    snapshot = Snapshot(tmp_path / "log")
    sent, copy = pickle.dumps(snapshot), snapshot.copy
    del snapshot
    gc.collect()
    assert len(sent) < 2000
    assert not copy.exists()
    arrived = pickle.loads(sent)
    assert arrived.copy.read_bytes() == GOOD * 20_000
    (tmp_path / "log").write_bytes(BAD)
    with pytest.raises(netsim.InputError, match="changed or gone"):
        _ = pickle.loads(sent).copy
