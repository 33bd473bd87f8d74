"""What people look at: the answer first, one screen, their own units, and a notebook's cell."""

import pytest

import netsim
from netsim.output import words
from netsim.output.quantities import QUANTITIES, said
from tests.support import ALWAYS_OFF, EXAMPLES, ROOT, plain

SECONDS = {"slot_seconds": 1.0, "energy_unit": "J"}


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_answers_first_and_fits_a_screen(example, cli):
    printed = cli("run", example, "--set", "run.replications=2")
    lines = printed.output.splitlines()
    assert len(lines) <= 45
    assert lines[0].endswith(".") and "_" not in lines[0]
    assert "\r" not in printed.stderr  # no progress bar, as this is no terminal


def test_the_answer_says_why_and_the_remedy_runs(cli):
    lines = cli("run", EXAMPLES / "rate-budget.toml").stdout.splitlines()
    assert "takes in" in lines[1] and "mostly on sending" in lines[1]
    command = lines[2].removeprefix("Try: netsim ").split()
    assert "1 %" in cli(*command).stdout.splitlines()[0]


def test_all_prints_the_rest(cli):
    command = ("run", EXAMPLES / "office.toml", "--set", "run.replications=2")
    brief, whole = cli(*command).stdout, cli(*command, "--all").stdout
    assert "dBm" in brief and "µW" in brief
    assert "The busiest relays" in whole and "The busiest relays" not in brief


@pytest.mark.parametrize(
    ("name", "ends", "text"),
    [
        ("mean_slots_to_empty", (15_123, 13_400, 16_900), "4.2 h (3.7 to 4.7 h)"),
        ("p_empty", (0.38271, 0.3612, 0.4046), "38 % (36 to 41 %)"),
        ("p_empty", (0, 0, 0.0183), "under 1.9 %"),
        ("p_empty", (None, 2.39e-5, 0.00181), "0.0023 to 0.19 %"),
        ("packets_sent", (10, 10, 10), "10"),
    ],
)
def test_a_number_has_its_unit_and_the_digits_that_its_interval_bears(name, ends, text):
    assert said(name, SECONDS, *ends) == text


def test_times_take_the_unit_that_people_use():
    found = [words.duration(slots, SECONDS) for slots in (0.5, 1.67, 120, 86_400 * 30)]
    assert found == ["500 ms", "1.67 s", "2 min", "30 days"]


def test_every_label_leads_to_its_name_in_the_manual():
    page = (ROOT / "docs" / "reference" / "results.md").read_text("utf-8").splitlines()
    for name, (label, _) in QUANTITIES.items():
        assert any(f"`{name}`" in line and label in line for line in page), name


def test_a_notebook_shows_the_tables_and_one_plot_with_names_as_text():
    scenario = plain(tv=ALWAYS_OFF)
    scenario["nodes"] = {"<b>x</b>": scenario["nodes"]["sensors"]}
    cell = netsim.run(scenario)._repr_html_()
    assert cell.count("<img") == 1 and "<table>" in cell and "runs empty" in cell
    assert "<b>" not in cell and "&lt;b&gt;x" in cell
