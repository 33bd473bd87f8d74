"""Timing and memory helpers of the benchmarks."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of `repeats` timings, after one run that compiles and warms up."""
    work()
    timings = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        timings.append(time.perf_counter() - began)
    return min(timings)


def process(words: list[str]) -> tuple[float, float, str]:
    """The wall seconds, the peak megabytes and the output of a command."""
    began = time.perf_counter()
    child = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    assert child.stdout is not None
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{words[:5]} failed")
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return time.perf_counter() - began, usage.ru_maxrss / unit, output


def build_ns3(name: str, folder: Path) -> str | None:
    """Compile a peer, if ns-3 is here."""
    program, source = str(folder / name), str(Path(__file__).parent / "peers" / f"{name}.cc")
    words = ["g++", "-O3", "-std=c++17", source, "-lns3-core", "-o", program]
    if shutil.which("g++") and subprocess.run(words, capture_output=True).returncode == 0:
        return program
    print("ns-3 is skipped: it needs g++, and Debian's libns3-dev, libgsl-dev and libsqlite3-dev.")
    return None


def run_apart(scenario: dict[str, Any]) -> tuple[float, float]:
    """The wall seconds and peak megabytes of `netsim.run` in a process of its own."""
    code = "import json, sys, netsim; netsim.run(json.loads(sys.argv[1]))"
    # A child's peak starts at its parent's size, so a small process stands between the two.
    between = "import sys, measure; print(*measure.process(sys.argv[1:])[:2])"
    words = [sys.executable, "-c", between, sys.executable, "-c", code, json.dumps(scenario)]
    printed = subprocess.check_output(words, cwd=os.path.dirname(__file__) or ".", text=True)
    seconds, megabytes = map(float, printed.split())
    return seconds, megabytes
