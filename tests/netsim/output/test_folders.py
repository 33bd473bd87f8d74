"""Results are written whole, never over anything, and read back as they were."""

import errno
import json
import os
import select
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import tomli_w

import netsim
from netsim.output import tabular
from tests.support import EXAMPLES, REFERENCE, plain

SMALL = REFERENCE / "leaking.toml"


@pytest.mark.parametrize("format", ["parquet", "csv"])
@pytest.mark.parametrize("study", [netsim.run, netsim.exact, netsim.validate])
def test_a_folder_reads_back_as_it_was_written(tmp_path, format, study):
    scenario = plain()
    scenario["nodes"] = dict.fromkeys(
        ["=1+1", "'quoted", "NA", "004"], scenario["nodes"]["sensors"]
    )
    result = study(scenario)
    again = netsim.open_result(netsim.save(result, tmp_path / "out", format=format, plots="none"))
    assert type(again) is type(result)
    assert again.summary == result.summary
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(
            again.tables[name], table, check_dtype=False, check_exact=True
        )
    assert study(again.scenario).summary["seed"] == 1


def test_a_run_folder_holds_what_is_promised_and_runs_again(cli, tmp_path):
    first = cli(
        "run", SMALL, "--set", "run.seed=7", "--out", "a/b", "--format", "csv", "--json"
    ).data
    folder = tmp_path / "a" / "b"
    assert (
        json.loads((folder / "summary.json").read_text())["versions"]["netsim"]
        == netsim.__version__
    )
    nodes = pd.read_csv(folder / "nodes.csv")
    assert len(nodes) == 20_000
    assert nodes.slots_to_empty.notna().mean() == first["groups"]["sensors"]["p_empty"]["mean"]
    assert cli("run", folder / "scenario.toml", "--json").data["groups"] == first["groups"]


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "thesis.tex").write_text("years of work")
    for out in ("mine", "mine/thesis.tex", "mine/thesis.tex/below"):
        assert "new or empty folder" in cli("run", SMALL, "--out", out, status=2).stderr
    assert [path.read_text() for path in (tmp_path / "mine").iterdir()] == ["years of work"]


def test_a_full_disk_leaves_nothing_half_written(cli, tmp_path, monkeypatch):
    def fail(table, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tabular, "write_table", fail)
    assert "No space left" in cli("run", SMALL, "--out", "out", status=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_init_writes_the_examples_and_keeps_an_edited_one(cli, tmp_path):
    cli("init")
    written = sorted((tmp_path / "scenarios").glob("*.toml"))
    assert [path.name for path in written] == sorted(path.name for path in EXAMPLES.glob("*.toml"))
    assert all(path.read_bytes() == (EXAMPLES / path.name).read_bytes() for path in written)
    written[0].write_text("mine")
    cli("init", status=2)
    assert written[0].read_text() == "mine"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.slow
def test_a_long_run_shows_progress_and_stops_at_ctrl_c(tmp_path, engine):
    scenario = plain(
        {"slots": 10**5 if engine == "simpy" else 10**11}, count=400, battery={"capacity": 999}
    )
    (tmp_path / "long.toml").write_text(
        tomli_w.dumps(
            netsim.load(scenario | {"run": scenario["run"] | {"replications": 2}}).to_dict()
        )
    )
    words = [sys.executable, "-m", "netsim", "run", "long.toml", "--engine", engine, "--out", "out"]
    screen, terminal = pytest.importorskip("pty").openpty()
    with subprocess.Popen(
        words,
        cwd=tmp_path,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown = b""
            while b"%" not in shown:
                assert select.select([screen], [], [], 120)[0]
                shown += os.read(screen, 1000)
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert b"Traceback" not in os.read(screen, 10_000)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert not (tmp_path / "out").exists()
