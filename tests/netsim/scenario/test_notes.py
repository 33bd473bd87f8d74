"""Numbers from beyond a curve, a law or a battery's means come with a note."""

import math

import pytest

import netsim
from tests.netsim.scenario.test_power import TOWER, field, microjoules
from tests.support import ALWAYS_ON, plain

CURVE = "frequency_mhz,level_dbm,efficiency_percent\n868,-20,-0.023\n868,-10,18\n868,0,45\n"
CURVE += "915,-20,5\n915,-10,20\n915,0,50\n2400,-20,-40\n2400,0,\n"


def measured(tmp_path, power, frequency="915 MHz"):
    (tmp_path / "r.csv").write_text(CURVE)
    rectifier = {"kind": "measured", "file": str(tmp_path / "r.csv"), "frequency": frequency}
    return field(ALWAYS_ON | {"power": power, "frequency": frequency}, rectifier=rectifier, cost=0)


def test_only_the_curve_in_use_is_checked_and_its_noise_is_0(tmp_path):
    assert netsim.load(measured(tmp_path, "-10 dBm")).notes == ()
    assert microjoules(measured(tmp_path, "-10 dBm")) == pytest.approx([20])
    noisy = netsim.load(measured(tmp_path, "-10 dBm", "868 MHz"))
    assert noisy.groups["sensors"].curve[3:].tolist() == [0, 0.18, 0.45]
    assert noisy.notes[0].startswith(f"{tmp_path / 'r.csv'}: an efficiency just below 0")
    with pytest.raises(netsim.InputError, match="line 9"):
        netsim.load(measured(tmp_path, "-10 dBm", "2400 MHz"))


def test_a_source_at_another_frequency_is_named(tmp_path):
    scenario = measured(tmp_path, "-10 dBm")
    scenario["sources"]["wifi"] = scenario["sources"]["tv"] | {"frequency": "5.8 GHz"}
    scenario["nodes"]["sensors"]["source"] = ["tv", "wifi"]
    (note,) = netsim.load(scenario).notes
    assert all(word in note for word in ("'wifi'", "5.8 GHz", "915 MHz", "nodes.sensors.source"))


@pytest.mark.parametrize(("power", "end"), [("20 dBm", "at 0 dBm"), ("-40 dBm", "at -20 dBm")])
def test_a_power_beyond_the_measured_points_is_named(tmp_path, power, end):
    (note,) = netsim.load(measured(tmp_path, power)).notes
    assert all(word in note for word in ("'tv'", power, end, "nodes.sensors.harvest.rectifier"))


def test_a_reference_under_a_wavelength_keeps_its_numbers():
    law = {"kind": "log-distance", "exponent": 3}
    fm = ALWAYS_ON | TOWER | {"eirp": "100 kW", "frequency": "100 MHz", "path_loss": law}
    scenario = field(fm, [[500, 0]], cost=0)
    by_law = 1e11 * (2.998 / (4 * math.pi)) ** 2 / 500**3 / 2
    assert microjoules(scenario) == pytest.approx([2.998 * by_law], rel=1e-3)
    (note,) = netsim.load(scenario).notes
    assert "sources.tv.path_loss.reference" in note
    assert "+4.8 dB" in note
    assert netsim.load(scenario, {"sources.tv.path_loss.reference": "3 m"}).notes == ()


def test_the_sensitivity_that_the_note_gives_loses_1_percent_at_the_datasheets_level():
    metres = 10 ** (95 / 20) * 299_792_458 / 2.45e9 / (4 * math.pi)  # a loss of 95 dB
    network = {"sinks": ["1"], "links": "budget"}
    radio = {"preset": "cc2420", "packet_bytes": 20}
    scenario = netsim.load(field(TOWER, [[1, 0], [1 + metres, 0]], network=network, radio=radio))
    assert scenario.graph()["1"]["2"]["delivery"] == pytest.approx(0.5)
    mended = scenario.with_changes({"network.links.sensitivity": scenario.notes[0].split('"')[1]})
    assert mended.graph()["1"]["2"]["delivery"] == pytest.approx(0.99, abs=2e-4)
    assert mended.notes == ()
    law = {"kind": "log-distance", "exponent": 3}
    long = {"network.links.frequency": "169 MHz", "network.links.path_loss": law}
    assert "network.links.path_loss.reference" in mended.with_changes(long).notes[0]


@pytest.mark.parametrize(
    ("load", "radio", "words"),
    [
        ({"cost": 500}, None, "load.cost (500) is not below battery.capacity (20)"),
        ({"cost": 500, "reserve": 0}, {"receive_cost": 1}, "can never send or forward"),
        ({"cost": 15, "reserve": 6}, None, "load.reserve (6) is above battery.capacity"),
        ({"cost": 1}, {"send_cost": 21, "receive_cost": 1}, "radio.send_cost (21)"),
        ({"cost": 1}, {"receive_cost": 21}, "radio.receive_cost (21)"),
        ({"cost": 15, "reserve": 5}, None, ""),
    ],
)
def test_a_packet_that_a_full_battery_cannot_pay_for(load, radio, words):
    scenario = plain(
        network={"sinks": ["1"], "range": 1},
        layout={"kind": "line", "spacing": 1},
        load={"kind": "periodic", "period": 10} | load,
        radio=radio,
    )
    assert [words in note for note in netsim.load(scenario).notes] == [True] * bool(words)
