"""The report, and users' text in every kind of output."""

import base64
import html
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
import tomli_w

import netsim
from netsim.output.plots.style import label
from tests.support import ALWAYS_OFF, ALWAYS_ON, plain

NAMES = ["<script>document.title='run'</script>", "=1+1", "[red]", "$x^$", "\x1b[31m"]


def hostile():
    load = {"kind": "periodic", "period": 9, "cost": 1}
    scenario = plain({"replications": 30, "slots": 40}, count=None, positions=[[0, 0]], load=load)
    scenario["nodes"] = dict.fromkeys(NAMES, scenario["nodes"]["sensors"])
    return scenario | {"name": "</title><script>document.title='run'</script>"}


STUDIES = {
    "run": netsim.run,
    "exact": netsim.exact,
    "validation": netsim.validate,
    "budget": lambda scenario: netsim.budget(scenario, 0.5, solve="initial"),
    "sweep": lambda scenario: netsim.sweep(scenario, {"run.seed": [1, 2]}),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_a_report_is_self_contained_and_keeps_names_as_text(kind, tmp_path):
    folder = netsim.save(STUDIES[kind](hostile()), tmp_path / "out", plots="none")
    page = netsim.report(folder).read_text("utf-8")
    assert "<script" not in page
    assert "\x1b" not in page
    assert all(name in html.unescape(page) for name in NAMES[:4])
    assert page.index('id="answer"') < page.index("<img") < page.index("with seed 1")
    links = re.findall(r'(?:src|href)="([^,]*),([^"]*)"', page)
    assert {kind for kind, _ in links} == {
        "data:image/svg+xml;base64",
        "data:application/pdf;base64",
    }
    assert base64.b64decode(links[2][1]).startswith(b"%PDF")


def test_names_stay_text_in_the_terminal_the_csv_and_the_plots(cli, tmp_path):
    (tmp_path / "s.toml").write_text(tomli_w.dumps(netsim.load(hostile()).to_dict()))
    printed = cli(
        "run", "s.toml", "--out", "out", "--format", "csv", "--plots", "svg", "--all"
    ).stdout
    assert all(f"A node of {name!r}" in printed for name in NAMES[:4])
    assert "\x1b" not in printed
    assert pd.read_csv(tmp_path / "out" / "nodes.csv").group[1] == "'=1+1"
    assert "<script" not in (tmp_path / "out" / "energy.svg").read_text("utf-8")
    assert (label("$x^$"), label("_hidden")) == (r"\$x^\$", " _hidden")


def test_a_report_is_repeatable_and_overwrites_nothing(cli, tmp_path):
    netsim.save(netsim.exact(plain()), tmp_path / "out", plots="none")
    for _ in range(2):
        cli("report", "out")
    (tmp_path / "out" / "report.html").write_text("edited")
    assert "not overwritten" in cli("report", "out", status=2).stderr
    assert "no summary.json" in cli("report", ".", status=2).stderr


def test_the_page_in_a_browser(tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("Chromium is not installed")
    page = netsim.report(netsim.save(netsim.run(hostile()), tmp_path / "out", plots="none"))
    # A probe is let in, and with it any script that a name had smuggled into the page.
    probe = (
        "<script>onload = () => document.body.append('drawn:' + "
        "[...document.images].map(i => i.naturalWidth > 0))</script>"
    )
    page.write_text(re.sub(r"<meta http-equiv[^>]*>", probe, page.read_text("utf-8")), "utf-8")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "drawn:true,true,true,true" in shown
    assert "<title>&lt;/title&gt;" in shown
    assert shown.count("<script") == 1


# With no power, 5 units pay for failures in slots 0, 2, 4, 6 and 8: empty after 9 slots.
@pytest.mark.parametrize(("tv", "last"), [(ALWAYS_OFF, 10), (ALWAYS_ON, 200)])
def test_the_plot_of_levels_ends_soon_after_the_last_node_empties(tv, last):
    figure = netsim.plot(netsim.run(plain(tv=tv), watch=["1"]))["levels"]
    assert figure.axes[0].lines[-1].get_xdata().max() == last
