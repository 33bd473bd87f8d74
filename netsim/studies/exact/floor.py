"""The risk that a lone node of a group would have at each spot of the floor."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from analysis.chains.device import Device
from analysis.numerics.arrays import Floats
from analysis.solvers.ranges import Bounds
from netsim.readers.messages import dotted
from netsim.scenario.scenario import Scenario
from netsim.studies.exact import solver
from netsim.studies.exact.devices import find_chains
from netsim.studies.exact.families import solve_all

LEAST = 1e-6  # smaller risks all look alike
_CELLS, _HALVINGS = 8, 2  # along the longer side at first


def has_floor(scenario: Scenario, name: str) -> bool:
    group = scenario.groups[name]
    placed = any(source in scenario.transmitters for source in group.settings.source)
    return bool(group.places and group.settings.harvest.rectifier and placed)


def floor_risks(scenario: Scenario, name: str) -> pd.DataFrame:
    """A grid of `x`, `y` and `p_empty`, at the group's median height and without shadowing.

    A coarse cell is halved where its corners differ, or a transmitter stands in it.
    """
    group = scenario.groups[name]
    assert group.places is not None
    points = group.places.points
    senders = np.array(
        [scenario.transmitters[s] for s in group.settings.source if s in scenario.transmitters]
    )
    size = max(np.ptp(points[:, :2], axis=0).max(), 1.0)
    near = np.linalg.norm(senders[:, :2] - points[:, :2].mean(axis=0), axis=1) < 2 * size + 10
    shown = np.concatenate([points, senders[near]])[:, :2]
    step = 1.2 * max(np.ptp(shown, axis=0).max(), 1.0) / _CELLS
    counts = np.maximum(np.ceil(np.ptp(shown, axis=0) / step + 1), 3).clip(max=_CELLS).astype(int)
    corner = (shown.min(axis=0) + shown.max(axis=0) - counts * step) / 2
    stride = 2**_HALVINGS
    logs = np.full(counts * stride + 1, np.nan)
    spots = np.moveaxis(np.indices(logs.shape), 0, -1) * step / stride + corner
    wanted = np.zeros(logs.shape, dtype=bool)
    wanted[::stride, ::stride] = True
    while True:
        logs[wanted] = _logs(scenario, name, spots[wanted], float(np.median(points[:, 2])))
        if stride == 1:
            break
        wanted[:], half = False, stride // 2
        for i, j in itertools.product(*(range(0, n - 1, stride) for n in logs.shape)):
            cell = np.s_[i : i + stride + 1 : half, j : j + stride + 1 : half]
            corners, gaps = logs[cell][::2, ::2], senders[:, :2] - spots[i + half, j + half]
            logs[cell] = np.where(np.isnan(logs[cell]), corners.mean(), logs[cell])
            if (
                np.ptp(corners) > 0.05
                or (np.abs(gaps).max(axis=1) <= half * step / 2**_HALVINGS).any()
            ):
                wanted[cell] = True
        wanted[::stride, ::stride], stride = False, half
    x, y = spots.reshape(-1, 2).T
    return pd.DataFrame({"group": name, "x": x, "y": y, "p_empty": 10 ** logs.ravel()})


def _logs(scenario: Scenario, name: str, spots: Floats, height: float) -> Floats:
    """log10 of the risk at each spot, held between `LEAST` and 1."""
    logs = np.full(len(spots), np.nan)
    for first in range(0, len(spots), 250):
        variant = _lone(
            scenario, name, [[*spot, height] for spot in spots[first : first + 250].tolist()]
        )
        kins = find_chains(variant)[0]

        def solve(device: Device) -> solver.Answer:
            return solver.with_ranges(device, scenario.slots, ["empty"], 8, enough=_enough)

        for kin, answer in zip(kins, solve_all([kin.device for kin in kins], solve), strict=True):
            risk = answer.values.get("p_empty", np.nan)
            logs[first + kin.nodes] = np.log10(np.clip(risk, LEAST, 1))
    return logs


def _enough(bounds: Bounds) -> bool:
    low, high = bounds["p_empty"]
    return high < LEAST or high < 1.5 * low


def _lone(scenario: Scenario, name: str, places: list[list[float]]) -> Scenario:
    changes: dict[str, Any] = {
        dotted(("nodes", g)): None for g in scenario.settings.nodes if g != name
    }
    changes |= {dotted(("nodes", name, key)): None for key in ("count", "layout")}
    changes |= {"network": None, dotted(("nodes", name, "positions")): places}
    for source in scenario.groups[name].settings.source:
        if scenario.settings.sources[source].path_loss:
            changes[dotted(("sources", source, "path_loss", "shadowing"))] = "0 dB"
    return scenario.with_changes(changes)
