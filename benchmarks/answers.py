"""Design questions as whole commands, in processor time on one core.

Usage: answers.py [WORD]. With a word, only the jobs whose title has it.
Each job runs in turns with the release 632d6a3, or beside `netsim run` on the same scenario.
"""

import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
from release import ROOT, THIRD, checkout

JOBS, LOG = Path(__file__).parent / "jobs", ROOT / "build" / "day-log.csv"
PATIENCE = 120  # seconds
SIZED = "--workers 1 --solve capacitance --risk 0.01"
ASSURED, BACKOFF = f"{SIZED} --assurance 0.9", "--set nodes.sensor.policy=backoff"
AGAINST_THE_RELEASE = {
    "The tutorial's budget, with its confirmation": f"budget tutorial-node.toml {SIZED} {BACKOFF}",
    "An assured budget, with an uncertain leak": f"budget assured-cap.toml {ASSURED}",
    "The same under `backoff`": f"budget assured-cap.toml {ASSURED} {BACKOFF}",
    "The same with a fitted source": f"budget assured-fitted.toml {ASSURED}",
    "`sensitivity`, with four uncertain inputs": "sensitivity doubtful-node.toml --workers 1 "
    "--set nodes.sensor.battery.capacitance=16mF",
    "`exact`: a year of 40 tags under four chargers": "exact four-chargers.toml",
    "`exact`: random packets and a reserve": "exact slow-reserve.toml",
}
AGAINST_A_RUN = {  # the command, its scenario, and its other flags
    "A budget on a replayed log of a day": ("budget", "day-log.toml", SIZED),
    "A budget for a shop's 200 tags": ("budget", "shop.toml --set run.slot=1s", SIZED),
    "The same as a star, with jitter": ("budget", "shop-star.toml", SIZED),
    "`exact` for that star": ("exact", "shop-star.toml", ""),
}
_WARMING = (  # so that neither tree is timed while it compiles
    "run shop-star.toml --set run.duration=1h",
    f"budget tutorial-node.toml {SIZED} {BACKOFF} --set run.duration=1h",
    f"budget tutorial-node.toml {SIZED} --set run.duration=1h",
    "exact ../../scenarios/rate-budget.toml",
)


def timed(tree: Path, command: str) -> float | str:
    """The processor seconds that a command takes, or why it gave no answer."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    try:
        done = subprocess.run(
            [sys.executable, "-m", "netsim", *command.split()],
            cwd=JOBS,
            env=os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired:
        return f"over {PATIENCE} s"
    spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return "refused" if done.returncode else float(spent)


def write_log() -> None:
    """A day at ten samples a second, with spells of 50 s at -9 dBm and of 20 s at -28 dBm."""
    rng, samples = np.random.default_rng(4), 864_000
    spells = rng.geometric(np.resize([0.002, 0.005], 4000))
    power = np.repeat(np.resize([-9, -28], 4000), spells)[:samples] + rng.normal(0, 1.5, samples)
    LOG.parent.mkdir(exist_ok=True)
    table = np.column_stack([np.arange(samples) / 10, power])
    np.savetxt(LOG, table, "%.1f", ",", header="time (s),power (dBm)", comments="")


def row(title: str, first: float | str, second: float | str, faster: bool) -> None:
    cells = [each if isinstance(each, str) else f"{each:.1f} s" for each in (first, second)]
    ratio = ""
    if isinstance(first, float) and isinstance(second, float):
        ratio = f"{second / first if faster else first / second:.1f} ×"
    print(f"| {title} | {' | '.join(cells)} | {ratio} |", flush=True)


def main(word: str = "") -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    write_log()
    then = checkout(THIRD)
    for command in _WARMING:
        timed(ROOT, command), timed(then, command)
    timed(ROOT, f"budget day-log.toml {SIZED}")
    print(f"| Job | Now | {THIRD} | Speed |\n|---|---|---|---|")
    for title, command in AGAINST_THE_RELEASE.items():
        if word in title:
            row(title, timed(ROOT, command), timed(then, command), faster=True)
    print("\n| Job | Now | `netsim run` | Times as long |\n|---|---|---|---|")
    for title, (verb, scenario, flags) in AGAINST_A_RUN.items():
        if word in title:
            plain = timed(ROOT, f"run {scenario} --workers 1")
            row(title, timed(ROOT, f"{verb} {scenario} {flags}"), plain, faster=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
