"""Logs as people write them, and the sources fitted to them."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from analysis.statistics.hidden_states import HiddenModel
from tests.support import BITS, plain, write_log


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
    log = write_log(tmp_path, "dBm", lambda at, bit: f"{noisy[at]:.1f}", bits)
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
    log = write_log(tmp_path, "t (ms),P (uW)", lambda at, bit: f"{20 * at},{10 + 30 * bit}")
    block = tomllib.loads(netsim.fit(log, "20 uW").summary["block"])["sources"]["measured"]
    scenario = netsim.load(plain({"slot": "20 ms"}) | {"sources": {"tv": block}})
    assert scenario.sources["tv"].power == pytest.approx([10e-6, 40e-6])
    with pytest.raises(netsim.InputError, match=r"for slots of 0\.02 s, but run\.slot is 1 s"):
        scenario.with_changes({"run.slot": "1 s"})
