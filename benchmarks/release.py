"""Time a scenario in this checkout and in a release, in turns."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
FIRST, SECOND, THIRD = "2fd4272", "b59df35", "632d6a3"
_TIMER = """
import json, sys, time, netsim
scenario, engine = json.loads(sys.argv[1])
netsim.run(netsim.load(scenario, {"run.slots": 10}), engine=engine, workers=1)
for line in sys.stdin:
    began = time.perf_counter()
    netsim.run(scenario, engine=engine, workers=1)
    print(time.perf_counter() - began, flush=True)
"""


def checkout(commit: str) -> Path:
    """It is kept between runs, with its compiled code."""
    folder = ROOT / "build" / commit
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def against_release(
    scenario: dict[str, Any] | str, engine: str, rounds: int = 5, commit: str = FIRST
) -> tuple[float, float]:
    """The best seconds of `netsim.run` on one core: now, and in the release."""
    words = [sys.executable, "-c", _TIMER, json.dumps([scenario, engine])]
    timers = [
        subprocess.Popen(
            words,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=tempfile.gettempdir(),
            env=os.environ | {"PYTHONPATH": str(tree)},
        )
        for tree in (ROOT, checkout(commit))
    ]

    def once(timer: "subprocess.Popen[str]") -> float:
        assert timer.stdin and timer.stdout
        print(file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    try:
        now, then = zip(*([once(timer) for timer in timers] for _ in range(rounds)), strict=True)
    finally:
        for timer in timers:
            timer.kill()
    return min(now), min(then)
