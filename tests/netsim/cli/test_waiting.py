"""A long command says so, and a budget that is stopped gives what it has shown."""

import json

import pytest
from typer.testing import CliRunner

import netsim
from analysis.numerics.effort import told_of_time
from netsim.cli import app
from netsim.cli.command import Command
from netsim.cli.meter import Meter
from tests.support import EXAMPLES, QUICK

RATE = EXAMPLES / "rate-budget.toml"


def meter_at(now):
    return Meter("Use --less.", lambda: now[0])


def test_a_long_wait_is_announced_once_and_again_only_if_it_grows_threefold():
    meter, said = meter_at(now := [100.0]), []
    meter.update(0)
    for second in range(1, 400):  # two minutes at first, and then the work stalls
        now[0] = 100 + second
        meter.update(min(second, 30) / 120)
        said += [(second, text)] if (text := meter.warning()) else []
    assert said[0] == (3, "This will take about 2 min more. Use --less.")
    assert [second for second, _ in said] == [3, 90, 270]


@pytest.mark.parametrize(("foreseen", "text"), [(8, ""), (43, "about 40 s more")])
def test_work_that_foresees_its_time_needs_no_progress_to_be_announced(foreseen, text):
    meter = meter_at(now := [100.0])
    meter.expect(foreseen)
    now[0] += 3
    warning = meter.warning()
    assert text in warning and bool(warning) == bool(text)


def test_a_search_by_simulation_foresees_its_time():
    mesh, heard = netsim.load(EXAMPLES / "relay-bottleneck.toml", {"run.slots": 300}), []
    with told_of_time(heard.append):
        netsim.budget(mesh, delivery=0.9, max_replications=100, effort=QUICK, workers=1)
    assert heard and min(heard) > 0


def stopping_after(calls):
    def progress(done, left=iter(range(calls))):  # noqa: B008
        if next(left, None) is None:
            raise KeyboardInterrupt

    return progress


def test_a_stopped_budget_gives_a_safe_value_that_a_longer_search_only_improves():
    best, values = netsim.budget(RATE, 0.01, effort=QUICK).groups.value.item(), []
    for calls in range(12):
        with pytest.raises(KeyboardInterrupt) as stop:
            netsim.budget(RATE, 0.01, effort=QUICK, progress=stopping_after(calls))
        if isinstance(stop.value, netsim.Interrupted):
            assert stop.value.result.summary["interrupted"]
            values.append(int(stop.value.result.groups.value.item()))
    assert 0 < len(values) < 12 and values == sorted(values, reverse=True) and values[0] > best
    for value in {*values}:
        exact = netsim.exact(netsim.load(RATE, {"nodes.sensors.load.period": value}))
        assert value >= best and exact.groups.horizon["sensors", "p_empty"] <= 0.01


def test_ctrl_c_prints_that_value_and_writes_nothing(tmp_path, monkeypatch):
    stop = stopping_after(7)
    monkeypatch.setattr(Command, "progress", lambda self, done: stop(done))
    words = ["budget", str(RATE), "--risk", "0.01", "--json", "--out", str(tmp_path / "out")]
    done = CliRunner().invoke(app, words)
    assert done.exit_code == 130 and not (tmp_path / "out").exists()
    summary = json.loads(done.stdout)
    assert summary["interrupted"] and summary["groups"]["sensors"]["p_empty"] <= 0.01
    assert "a leaner value may meet the target" in done.stderr
