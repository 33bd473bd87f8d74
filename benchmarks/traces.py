"""`netsim fit` on ten million rows beside pandas; and hidden states on logs that were not fitted.

The second part needs the public logs, in the folder that NETSIM_DATA names.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from measure import process

ROWS = 10_000_000
MAKE = """
import sys, numpy as np, pyarrow as pa, pyarrow.csv
rng, rows = np.random.default_rng(1), int(sys.argv[2])
good = np.repeat(np.arange(rows // 8) % 2, rng.geometric(0.1, rows // 8))[:rows]
power = (-90 + 30 * good + rng.normal(0, 2, rows)).round(2)
dates = np.datetime64("2024-01-01", "ms") + 20 * np.arange(rows)
times = {"time_s": np.arange(rows) / 50, "date": dates}
for name, values in times.items():
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    table = pa.table({name: values, "dbm": power})
    pyarrow.csv.write_csv(table, f"{sys.argv[1]}/{name}.csv", options)
"""
LOGS = {"react-rf-mobile.trace": "0.1 mW", "meyer-heavy.txt": "-85 dBm"}


def long_logs() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-c", MAKE, folder, str(ROWS)], check=True)
        for name in ("time_s", "date"):
            log = f"{folder}/{name}.csv"
            seconds, megabytes, _ = process(
                [sys.executable, "-m", "netsim", "fit", log, "--threshold", "-75 dBm"]
            )
            dates = ", parse_dates=['date']" * (name == "date")
            peer = process(
                [sys.executable, "-c", f"import pandas; pandas.read_csv({log!r}{dates})"]
            )
            print(
                f"{ROWS:,} rows with {name}: {seconds:.1f} s and {megabytes:.0f} MB, "
                f"{seconds / peer[0]:.1f} x and {megabytes / peer[1]:.1f} x pandas.read_csv alone"
            )


def held_out(folder: Path) -> None:
    import netsim

    for (name, threshold), capacity in zip([*LOGS.items()] * 2, (100, 100, 300, 300), strict=True):
        scenario: dict[str, Any] = {
            "run": {"slots": 2000},
            "sources": {"rf": {"kind": "gilbert-elliott", "p": 0.5, "q": 0.5}},
            "nodes": {
                "node": {
                    "count": 1,
                    "source": "rf",
                    "harvest": {"gain": 1, "cost": 1},
                    "policy": {"kind": "threshold", "sleep_slots": 1},
                    "battery": {"capacity": capacity, "initial": "50 %"},
                }
            },
        }
        for holdout in (0, 0.5):
            result = netsim.fit(
                folder / name, threshold, states="auto", scenario=scenario, holdout=holdout
            )
            risks = ", ".join(f"{row.model} {row.p_empty:.3g}" for row in result.risks.itertuples())
            print(f"{name}, capacity {capacity}, {holdout:.0%} held out: {risks}", flush=True)


if __name__ == "__main__":
    long_logs()
    if data := os.environ.get("NETSIM_DATA"):
        held_out(Path(data))
    else:
        print("The public logs are skipped: set NETSIM_DATA to their folder.")
