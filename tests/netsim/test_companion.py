"""A user's own `analysis.py` does not hide netsim's package of that name."""

import subprocess
import sys

import pytest

from tests.support import plain

# Only the SimPy engine runs, which has little to compile under the other name.
STUDY = f"""
import multiprocessing
import netsim

def sent(workers):
    return int(netsim.run({plain(load={"kind": "periodic", "period": 9, "cost": 1})!r},
                          engine="simpy", workers=workers).nodes.packets_sent.sum())

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(sent(2), pool.apply(sent, [1]), netsim.policy(3 / 70, 0.1, 1, 1).sleep_slots)
"""


def python(folder, *words):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_the_script_itself_may_be_called_analysis(tmp_path):
    (tmp_path / "analysis.py").write_text(STUDY)
    names = {"__name__": "study"}
    exec(STUDY, names)
    assert python(tmp_path, "analysis.py") == [str(names["sent"](1))] * 2 + ["3"]


@pytest.mark.parametrize(
    ("file", "first"), [("analysis.py", False), ("analysis/__init__.py", True)]
)
@pytest.mark.slow
def test_a_file_beside_it_stays_the_users_and_is_run_only_when_asked_for(tmp_path, file, first):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('mine')\nANSWER = 42")
    sleep = "netsim.policy(3 / 70, 0.1, 1, 1).sleep_slots"
    after = f"import netsim; print({sleep}); import analysis; print(analysis.ANSWER)"
    before = f"import analysis, netsim; print({sleep}, analysis.ANSWER)"
    code, printed = (before, "mine 3 42") if first else (after, "3 mine 42")
    assert python(tmp_path, "-c", code) == printed.split()
