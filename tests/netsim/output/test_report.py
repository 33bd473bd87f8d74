"""The report, and users' text in every kind of output."""

import base64
import html
import re

import pandas as pd
import pytest
import tomli_w

import netsim
from netsim.output.plots.style import label
from tests.support import ALWAYS_OFF, ALWAYS_ON, EXAMPLES, plain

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
@pytest.mark.slow
def test_a_report_is_self_contained_and_keeps_names_as_text(kind, tmp_path):
    folder = netsim.save(STUDIES[kind](hostile()), tmp_path / "out", plots="none")
    page = netsim.report(folder).read_text("utf-8")
    assert page.count("<script") == 2 * ('id="explorer"' in page)  # its own, and their data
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


def test_a_validation_opens_with_the_risk_and_is_not_green(tmp_path):
    result = netsim.validate(netsim.load(EXAMPLES / "rate-budget.toml", {"run.replications": 400}))
    page = netsim.report(netsim.save(result, tmp_path / "out", plots="none")).read_text("utf-8")
    tone, answer = re.search(r'id="answer" class="(\w+)">([^<]*)', page).groups()
    risk = result.checks.set_index("quantity").exact["p_empty"]
    assert (result.verdict, tone) == ("agree", "plain")
    assert answer.index(f"{100 * risk:.3g}\u00a0%") < answer.index("Agree")


def test_a_sweep_is_plotted_in_the_users_units():
    load = {"kind": "periodic", "period": 9, "cost": 1}
    scenario = plain({"slot": "1 min", "slots": 600}, load=load)
    result = netsim.sweep(
        scenario, {"nodes.sensors.load.period": [5, 10]}, quantity="mean_slots_to_empty"
    )
    axes = netsim.plot(result)["sweep"].axes[0]
    means = result.table.query("quantity == 'mean_slots_to_empty' and group == 'sensors'")["mean"]
    assert axes.get_xlabel().endswith("(min)") and axes.get_ylabel().endswith("(min)")
    assert axes.containers[0][0].get_ydata().tolist() == pytest.approx(means.tolist())


# With no power, 5 units pay for failures in slots 0, 2, 4, 6 and 8: empty after 9 slots.
@pytest.mark.parametrize(("tv", "last"), [(ALWAYS_OFF, 10), (ALWAYS_ON, 200)])
def test_the_plot_of_levels_ends_soon_after_the_last_node_empties(tv, last):
    figure = netsim.plot(netsim.run(plain(tv=tv), watch=["1"]))["levels"]
    assert figure.axes[0].lines[-1].get_xdata().max() == last
