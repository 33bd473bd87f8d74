"""Logs as people write them, and the sources fitted to them."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from analysis.hidden_states import HiddenModel
from tests.support import plain

BITS = [1, 1, 0, 0, 0, 1, 0, 1, 1, 1, 1, 0]
MOVES = {"bad_bad": 2, "bad_good": 2, "good_bad": 3, "good_good": 4}
MIDNIGHT = pd.date_range("2024-02-01 23:59:55", periods=12, freq="s")


def write(tmp_path, header, row, bits=BITS):
    lines = [header] * bool(header) + [row(at, bit) for at, bit in enumerate(bits)]
    (tmp_path / "log.txt").write_text("\n".join(lines) + "\n\n", "utf-8")
    return tmp_path / "log.txt"


def stamped(form):
    return lambda at, bit: f"{MIDNIGHT[at]:{form}},{-90 + 5 * bit}"


@pytest.mark.parametrize(
    ("header", "row", "options", "interval"),
    [
        ("", lambda at, bit: f"{-90 + 5 * bit}", {"threshold": "-85 dBm"}, None),
        ("", lambda at, bit: f"{bit}", {}, None),
        ("on", lambda at, bit: f"{bool(bit)}", {}, None),
        (
            "sec RSSI,mW",
            lambda at, bit: f"{at / 50:.2f}\t{bit / 10}",
            {"threshold": "0.1 mW"},
            0.02,
        ),
        (
            "time_ms;P (µW)",
            lambda at, bit: f"{at * 5};{bit * 99},{bit * 5 + 4}",
            {"threshold": "-13 dBm"},
            0.005,
        ),
        ("power (mW)", lambda at, bit: f"{bit},25", {"threshold": "1 mW"}, None),
        (
            "",
            lambda at, bit: f"{999 + at}\t{bit * 3}",
            {"threshold": "0.3 mW", "unit": "V", "load": "30 kohm", "time_unit": "ms"},
            0.001,
        ),
        (",dbm", lambda at, bit: f"{at},{-90 + 5 * bit}", {"threshold": -85}, None),
        ("time,rssi", stamped("%H:%M:%S"), {"threshold": "-85 dBm"}, 1),
        ("time,rssi", stamped("%I:%M:%S %p"), {"threshold": "-85 dBm"}, 1),
        ("", stamped("%Y-%m-%dT%H:%M:%S+01:00"), {"threshold": "-85 dBm"}, 1),
        ("date,time,rssi", stamped("%Y/%m/%d,%H:%M:%S.000"), {"threshold": "-85 dBm"}, 1),
        ("", stamped("%d/%m/%Y %H:%M:%S"), {"threshold": "-85 dBm", "date_order": "day-month"}, 1),
        (
            "t (s),dBm",
            lambda at, _: f"{11 - at},{-90 + 5 * BITS[11 - at]}",
            {"threshold": "-85 dBm"},
            1,
        ),
        (
            "t (s),dBm",
            lambda at, bit: f"{at // 3},{-90 + 5 * bit}",
            {"threshold": "-85 dBm"},
            3 / 11,
        ),
        ("when,rssi", stamped("%d %b %Y %H:%M:%S"), {"threshold": "-85 dBm"}, 1),
        ("", stamped('"%B %d, %Y %H:%M:%S"'), {"threshold": "-85 dBm"}, 1),
        (
            "t,rssi",
            lambda at, bit: f"{at * 5} ms,{-90 + 5 * bit} dBm",
            {"threshold": "2 pW"},
            0.005,
        ),
        ("P (m W)", lambda at, bit: f"{bit * 2}", {"threshold": "1.5 mW"}, None),
        ("date,on", lambda at, bit: f"{45365 + at / 24},{bit}", {"time_unit": "d"}, 3600),
        ("t (s),a,b", lambda at, bit: f"{at},7,{bit}", {"column": "B"}, 1),
    ],
)
def test_every_kind_of_log_gives_the_counts_made_by_hand(tmp_path, header, row, options, interval):
    found = netsim.fit(write(tmp_path, header, row), **options).summary
    assert (found["transitions"], found["samples"], found["p"], found["q"]) == (
        MOVES,
        12,
        3 / 7,
        0.5,
    )
    assert found["slot_seconds"] == pytest.approx(interval)


def test_no_transition_is_counted_across_a_gap_a_jump_or_a_missing_value(tmp_path):
    times = [0, 1, 50, 51, 52, 53, 54, 20, 21, 22, 23, 24]
    log = write(tmp_path, "t (s),on", lambda at, bit: f"{times[at]},{'NaN' if at == 10 else bit}")
    result = netsim.fit(log)
    found = result.summary
    assert found["transitions"] == {"bad_bad": 2, "bad_good": 1, "good_bad": 1, "good_good": 3}
    assert [found[kind]["first"][0]["line"] for kind in ("gaps", "clock_jumps", "missing")] == [
        4,
        9,
        12,
    ]
    assert "1 gap, at line 4 (+49 s)" in result.notes[0]


@pytest.mark.parametrize(
    ("header", "row", "flags", "message"),
    [
        ("t,a,b", lambda at, bit: f"{at},{bit},{1 - bit}", [], "which of ['a', 'b']"),
        ("volts", lambda at, bit: f"{bit * 2}", ["--threshold", "1 mW"], "--load"),
        ("", lambda at, bit: f"{-90 + bit}", ["--threshold", "1 mW"], "--unit 'dBm'"),
        ("dbm", lambda at, bit: f"{-90 + bit}", ["--threshold", "-20 dBm"], "never switches"),
        ("dbm", lambda at, bit: "-90", [], "never switches"),
        ("dbm", lambda at, bit: f"{-90 + (at > 5)}", [], "one way only"),
        ("dbm", lambda at, bit: "oops" if at == 4 else f"{bit}", [], "line 6"),
        ("", stamped("%d/%m/%Y %H:%M:%S"), [], "--date-order"),
        ("time,dbm", stamped("%a_%H.%M.%S"), [], "--time 'none'"),
        ("t,p", lambda at, bit: f"{at},{bit} {'uW' if at == 4 else 'mW'}", [], "line 6"),
        ("", lambda at, bit: f"{bit}", ["--slot", "1 s"], "--interval"),
        ("", lambda at, bit: f"{bit}", ["--states", "99"], "2 to 16"),
        ("", lambda at, bit: f"{bit}", ["--threshold", "5 m"], "length"),
    ],
)
def test_what_is_in_doubt_is_never_guessed(cli, tmp_path, header, row, flags, message):
    assert message in cli("fit", write(tmp_path, header, row), *flags, status=2).stderr


def test_an_rtl_power_scan_with_a_chosen_band(tmp_path):
    def sweep(at, bit):
        start = f"2024-01-05, 10:00:{2 * at:02d}"
        loud = -30 + 20 * bit
        return (
            f"{start}, 900000000, 900200000, 100000.00, 8, -40, -40, -40\n"
            f"{start}, 900200000, 900400000, 100000.00, 8, -40, {loud}, {loud}"
        )

    log = write(tmp_path, "", sweep)
    found = netsim.fit(log, "-15 dB", band="900.3:900.4 MHz").summary
    assert (found["transitions"], found["slot_seconds"]) == (MOVES, 2)
    # Over the whole scan the loud bin is one of four, as its repeat does not count: -16.0 dB.
    assert netsim.fit(log, "-16.1 dB").summary["transitions"] == MOVES
    with pytest.raises(netsim.InputError, match="never switches"):
        netsim.fit(log, "-15.9 dB")


def spell_log(tmp_path, good, bad):
    bits = np.repeat(np.tile([1, 0], len(good)), np.column_stack([good, bad]).ravel())
    (tmp_path / "log.txt").write_text("\n".join(map(str, bits)))
    return tmp_path / "log.txt"


def test_the_warning_is_quiet_and_the_intervals_cover_on_true_two_state_data(tmp_path):
    rng, misses = np.random.default_rng(1), 0
    cases = list(itertools.product((0.004, 0.1, 0.9), (0.01, 0.2, 0.8), (40, 400), range(5)))
    for p, q, spells, _ in cases:
        found = netsim.fit(
            spell_log(tmp_path, rng.geometric(p, spells), rng.geometric(q, spells))
        ).summary
        assert found["verdict"] == "fits"
        misses += not found["intervals"]["q"]["low"] <= q <= found["intervals"]["q"]["high"]
    assert misses <= stats.binom.ppf(0.99, len(cases), 0.05)


def bursty(tmp_path, spells=3000):
    rng = np.random.default_rng(2)
    outages = rng.geometric(np.where(rng.random(spells) < 0.05, 0.02, 0.6))
    return spell_log(tmp_path, rng.geometric(0.1, spells), outages)


def test_the_warning_says_which_way_the_error_goes(tmp_path):
    assert "UNDERSTATES" in netsim.fit(bursty(tmp_path)).notes[0]
    regular = spell_log(tmp_path, np.random.default_rng(3).geometric(0.1, 500), np.full(500, 8))
    assert "OVERSTATES" in netsim.fit(regular).notes[0]


def test_a_proposed_threshold_parts_two_levels_and_the_block_can_be_pasted(cli, tmp_path):
    bits = np.loadtxt(bursty(tmp_path, 200))
    noisy = -80 + 30 * bits + np.random.default_rng(4).normal(0, 2, len(bits))
    log = write(tmp_path, "dBm", lambda at, bit: f"{noisy[at]:.1f}", bits)
    found = cli("fit", log, "--json", "--out", "out").data
    assert found["good_fraction"] == bits.mean()
    assert len(pd.read_csv(tmp_path / "out" / "thresholds.csv")) > 4
    scenario = netsim.load(plain(source="measured") | tomllib.loads(found["block"]))
    assert scenario.settings.sources["measured"].chances == pytest.approx((found["p"], found["q"]))


def test_the_hidden_likelihood_equals_a_sum_over_hidden_paths():
    matrix = np.random.default_rng(5).dirichlet(np.ones(3), 3)
    model, good = HiddenModel(matrix, 2, np.zeros(3)), np.array(BITS[2:9], dtype=bool)
    paths = itertools.product(*[[2] if bit else [0, 1] for bit in good])
    total = sum(model.shares[p[0]] * np.prod(matrix[p[:-1], p[1:]]) for p in paths)
    found = model.step(good, np.ones(7, dtype=bool), np.zeros(7))[1]
    assert found == pytest.approx(np.log(total / model.shares[:2].sum()))


def test_hidden_states_are_recovered_and_come_closer_on_a_part_not_fitted(tmp_path):
    scenario = plain(
        {"slots": 1000}, count=1, policy="always", battery={"capacity": 100, "initial": 50}
    )
    result = netsim.fit(bursty(tmp_path, 8000), states="auto", scenario=scenario, holdout=0.5)
    assert result.summary["states"] == 3
    assert 1 - np.diag(result.source["transitions"]) == pytest.approx([0.6, 0.02, 0.1], rel=0.25)
    risks = result.risks.set_index("model").p_empty
    assert (
        abs(risks["3 states"] - risks["replay"]) < 0.15 < risks["replay"] - 10 * risks["two states"]
    )
    assert (
        netsim.load(plain(source="measured") | tomllib.loads(result.summary["block"]))
        .sources["measured"]
        .good.sum()
        == 1
    )
    assert "fit" in netsim.plot(result)


@pytest.mark.parametrize(
    ("file", "threshold", "samples", "moves"),
    [
        ("meyer-heavy.txt", "-85 dBm", 196_608, [78_116, 14_322, 14_323, 89_846]),
        ("react-rf-mobile.trace", "0.1 mW", 15_909, [4395, 912, 911, 9690]),
    ],
)
def test_public_traces_have_their_known_counts_and_do_not_fit(
    public_data, file, threshold, samples, moves
):
    found = netsim.fit(public_data / file, threshold).summary
    assert (found["samples"], list(found["transitions"].values())) == (samples, moves)
    assert found["verdict"] == "understates"


def test_more_public_traces(public_data):
    wisp = netsim.fit(
        public_data / "mementos-wisp-2.txt", "10 uW", unit="V", load="30 kohm", time_unit="ms"
    ).summary
    jumps = sorted(
        (f["line"], f["step"]) for kind in ("gaps", "clock_jumps") for f in wisp[kind]["first"]
    )
    assert (wisp["samples"], jumps) == (
        39_232,
        [(13_735, 1.001), (13_736, -0.999), (38_735, 40.001)],
    )
    assert (
        netsim.fit(public_data / "rtl_power-890MHz.csv", band="892.5:893 MHz").summary["samples"]
        == 30
    )
    scenario = plain({"slots": 2000}, count=1, battery={"capacity": 100, "initial": 50})
    risks = netsim.fit(
        public_data / "react-rf-mobile.trace", "0.1 mW", scenario=scenario
    ).risks.p_empty
    assert risks.tolist() == [pytest.approx(0.41, abs=0.015), pytest.approx(1e-6, rel=0.1)]


def test_a_fitted_block_keeps_both_powers_and_refuses_another_slot(tmp_path):
    log = write(tmp_path, "t (ms),P (uW)", lambda at, bit: f"{20 * at},{10 + 30 * bit}")
    block = tomllib.loads(netsim.fit(log, "20 uW").summary["block"])["sources"]["measured"]
    scenario = netsim.load(plain({"slot": "20 ms"}) | {"sources": {"tv": block}})
    assert scenario.sources["tv"].power == pytest.approx([10e-6, 40e-6])
    with pytest.raises(netsim.InputError, match=r"for slots of 0\.02 s, but run\.slot is 1 s"):
        scenario.with_changes({"run.slot": "1 s"})
