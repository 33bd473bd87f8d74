"""The exact solver beside spsolve, Storm and PyDTMC; long missions; and rare events."""

import subprocess
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import best_time
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

import analysis
import netsim
from netsim.output.chains import save_chain

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests/reference"
PEERS = ROOT / ".venv-peers/bin/python"
P, Q = 0.04, 0.1


def device(capacity: int) -> analysis.Device:
    return analysis.Device.gilbert_elliott(
        P,
        Q,
        gain=1,
        cost=1,
        capacity=capacity,
        initial=20,
        sleep_slots=3,
        start="good",
        stop_when_full=True,
    )


def scipy_system(capacity: int) -> tuple[Any, Any]:
    """I - Q and the exits, built with array operations. Mode 0 is (good, awake)."""
    modes = [(1, 0), (0, 0), (1, 1), (0, 1), (1, 2), (0, 2), (0, 3)]
    level = np.arange(1, capacity)
    rows = []
    columns = []
    chances = []
    exits = np.zeros((7 * len(level), 2))
    for mode, (before, sleep) in enumerate(modes):
        for good in (0, 1):
            chance = [[1 - Q, Q], [P, 1 - P]][before][good]
            after = level + (0 if sleep else 2 * good - 1)
            target = modes.index((good, sleep - 1 if sleep else 3 * (1 - good)))
            row, inside = 7 * (level - 1) + mode, (after > 0) & (after < capacity)
            exits[row[after == 0], 0] += chance
            exits[row[after == capacity], 1] += chance
            rows.append(row[inside])
            columns.append(7 * (after[inside] - 1) + target)
            chances.append(np.full(inside.sum(), chance))
    entries = (np.concatenate(chances), (np.concatenate(rows), np.concatenate(columns)))
    return sparse.eye_array(len(exits), format="csc") - sparse.csc_array(
        entries, (len(exits),) * 2
    ), exits


def scipy_risk(capacity: int) -> Any:
    system, exits = scipy_system(capacity)
    return spsolve(system, exits[:, 0])[::7]


def scipy_everything(capacity: int) -> Any:
    """Both chances with two moments of each time, as `by_initial` gives, from one factorisation."""
    system, exits = scipy_system(capacity)
    factors = splu(system)
    chances = factors.solve(exits)
    first = factors.solve(chances)
    return chances, first, factors.solve(2 * first - chances)


def peer(
    scenario: Any, tool: str, *formula: str, limit: int = 60
) -> tuple[float, float, int] | None:
    with tempfile.TemporaryDirectory() as folder:
        save_chain(netsim.export(scenario), Path(folder))
        words = [str(PEERS), str(ROOT / "benchmarks/peers/checkers.py"), tool, folder, *formula]
        try:
            seconds, value, states = subprocess.check_output(
                words, timeout=limit, text=True
            ).split()[-3:]
        except subprocess.TimeoutExpired:
            return None
    return float(seconds), float(value), int(states)


def large_chains() -> None:
    ours = best_time(partial(analysis.by_initial, device(100_000)), 5)
    print(f"700,000 states, every quantity at every level: {ours:.2f} s")
    for name, solve in (
        ("spsolve, p_empty alone", scipy_risk),
        ("splu, every quantity", scipy_everything),
    ):
        print(
            f"  building and {name}: {best_time(partial(solve, 100_000), 5) / ours:.2f} x as long"
        )
    table = analysis.by_initial(device(100_000))
    theirs = scipy_risk(100_000)
    print(f"  p_empty from level 20: {table.p_empty[20]:.12e}, spsolve {theirs[19]:.12e}")
    print(f"  from level 50,000: 10 ** {table.log10_p_empty[50_000]:.6f}, spsolve {theirs[49_999]}")
    for capacity in (100_000, 1_000_000):
        tracemalloc.start()
        analysis.by_initial(device(capacity))
        print(
            f"  peak memory at capacity {capacity:,}: "
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        )
        tracemalloc.stop()


def other_tools() -> None:
    if not PEERS.exists():
        print("Storm and PyDTMC are skipped: `make bench` installs them in .venv-peers.")
        return
    sized = [("pydtmc", 286, ()), ("storm", 10_000, ('P=? [F "empty"]',))]
    for tool, capacity, formula in sized:
        scenario = netsim.load(
            REFERENCE / "no-load.toml", {"nodes.sensors.battery.capacity": capacity}
        )
        ours = best_time(partial(analysis.by_initial, device(capacity)))
        if found := peer(scenario, tool, *formula, limit=300):
            error = found[1] / analysis.eventually(device(capacity))["p_empty"] - 1
            print(
                f"{tool}, {found[2]:,} states: "
                f"{found[0]:.1f} s, {found[0] / ours:,.0f} x ours, off by {error:.0e}"
            )
    life = netsim.exact(REFERENCE / "long-lifetime.toml").groups.eventual[
        "sensors", "mean_slots_to_empty"
    ]
    found = peer(REFERENCE / "long-lifetime.toml", "storm", 'R{"slots"}=? [F "empty"]')
    said = f"{found[0]:.1f} s, off by {found[1] / life - 1:.0e}" if found else "no answer in 60 s"
    print(f"storm on long-lifetime: {said}")
    restart = {"when_empty": "restart", "restart_level": 9, "cold_start_efficiency": 1}
    cases = [netsim.load(path) for path in sorted(REFERENCE.glob("*.toml"))]
    odd = {f"nodes.sensors.battery.{key}": value for key, value in restart.items()}
    cases.append(
        netsim.load(REFERENCE / "periodic-load.toml", odd | {"nodes.sensors.load.offset": "random"})
    )
    worst = 0.0
    for case in cases:
        values = netsim.exact(case).groups.horizon["sensors"]
        within = f"<={case.slots}"
        for name, path in (
            ("p_empty", f'F{within} "empty"'),
            ("p_full", f'!"empty" U{within} "full"'),
        ):
            found = peer(case, "storm", f"P=? [{path}]")
            assert found is not None
            worst = max(worst, abs(found[1] - values[name]) / (values[name] or 1))
    print(
        f"Storm reads back {len(cases)} exported chains: "
        f"p_empty and p_full differ by {worst:.0e} at most"
    )


def questions() -> None:
    year = {"run.slot": "100 ms", "run.duration": "1 year", "nodes.sensors.battery.capacity": 1000}
    scenario = netsim.load(ROOT / "scenarios/rate-budget.toml", year)
    netsim.budget(ROOT / "scenarios/rate-budget.toml", 0.01)
    for length in ("1 year", "100 years"):
        seconds = best_time(
            partial(netsim.exact, scenario.with_changes({"run.duration": length})), 1
        )
        print(f"exact, 1,000 levels, {length}: {seconds:.1f} s")
    began = time.perf_counter()
    period = netsim.budget(scenario, 0.01).groups.value["sensors"]
    print(
        "a one-year budget on 1,000 levels: "
        f"period {period:.0f}, in {time.perf_counter() - began:.1f} s"
    )
    rare = partial(netsim.validate, REFERENCE / "rare-depletion.toml", rare=True)
    check = rare().checks.set_index("quantity").loc["eventual.p_empty"]
    print(
        f"splitting: {check.simulated:.3e} ± {check.high / check.simulated - 1:.1%} "
        f"for {check.exact:.3e}, in {best_time(rare, 1):.1f} s"
    )


if __name__ == "__main__":
    large_chains()
    questions()
    other_tools()
