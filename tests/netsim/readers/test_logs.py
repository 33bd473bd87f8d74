import pandas as pd
import pytest

import netsim
from tests.support import BITS, write_log

MOVES = {"bad_bad": 2, "bad_good": 2, "good_bad": 3, "good_good": 4}


MIDNIGHT = pd.date_range("2024-02-01 23:59:55", periods=12, freq="s")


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
    found = netsim.fit(write_log(tmp_path, header, row), **options).summary
    assert (found["transitions"], found["samples"], found["p"], found["q"]) == (
        MOVES,
        12,
        3 / 7,
        0.5,
    )
    assert found["slot_seconds"] == pytest.approx(interval)


def test_no_transition_is_counted_across_a_gap_a_jump_or_a_missing_value(tmp_path):
    times = [0, 1, 50, 51, 52, 53, 54, 20, 21, 22, 23, 24]
    log = write_log(
        tmp_path, "t (s),on", lambda at, bit: f"{times[at]},{'NaN' if at == 10 else bit}"
    )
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
    assert message in cli("fit", write_log(tmp_path, header, row), *flags, status=2).stderr


def test_an_rtl_power_scan_with_a_chosen_band(tmp_path):
    def sweep(at, bit):
        start = f"2024-01-05, 10:00:{2 * at:02d}"
        loud = -30 + 20 * bit
        return (
            f"{start}, 900000000, 900200000, 100000.00, 8, -40, -40, -40\n"
            f"{start}, 900200000, 900400000, 100000.00, 8, -40, {loud}, {loud}"
        )

    log = write_log(tmp_path, "", sweep)
    found = netsim.fit(log, "-15 dB", band="900.3:900.4 MHz").summary
    assert (found["transitions"], found["slot_seconds"]) == (MOVES, 2)
    # Over the whole scan the loud bin is one of four, as its repeat does not count: -16.0 dB.
    assert netsim.fit(log, "-16.1 dB").summary["transitions"] == MOVES
    with pytest.raises(netsim.InputError, match="never switches"):
        netsim.fit(log, "-15.9 dB")
