"""Random sites and stars, with inputs that are not known. Their runs are short, to be drawn often.

A case lists its own uncertain keys with their ends, so that a check can draw them without netsim.
"""

from typing import Any, NamedTuple

import numpy as np
from random_scenarios import Dice, Table

import netsim


class Doubt(NamedTuple):
    """A key that is uniform between two ends."""

    key: str
    low: float
    high: float
    unit: str = ""

    def written(self, number: float) -> Any:
        return f"{number:.4g} {self.unit}" if self.unit else float(f"{number:.4g}")


class Case(NamedTuple):
    data: Table
    doubts: list[Doubt]

    def load(self) -> netsim.Scenario:
        ends = {d.key: {"low": d.written(d.low), "high": d.written(d.high)} for d in self.doubts}
        return netsim.load(self.data | ({"uncertain": ends} if ends else {}))

    def draws(self, scenario: netsim.Scenario, count: int) -> list[netsim.Scenario]:
        """A Latin hypercube of the keys, each point with new shadowing and new random numbers."""
        if not scenario.uncertain_inputs:
            return [scenario]
        rng, found = np.random.default_rng(scenario.seed), []
        shares = [(rng.permutation(count) + 0.5) / count for _ in self.doubts]
        for n in range(count):
            changes: Table = {"uncertain": None, "run.layout_seed": 1000 + n, "run.seed": 1000 + n}
            for doubt, own in zip(self.doubts, shares, strict=True):
                changes[doubt.key] = doubt.written(doubt.low + own[n] * (doubt.high - doubt.low))
            found.append(scenario.with_changes(changes))
        return found


def _switching(dice: Dice) -> Table:
    bursty: Table = {"good_fraction": dice.between(0.5, 0.9), "mean_bad_slots": dice.between(3, 40)}
    bursty = {"kind": "gilbert-elliott", "shared": dice.flip()} | bursty
    return dice.one({"kind": "constant"}, bursty, bursty)


def _load(dice: Dice, eager: bool) -> Table:
    period = round(dice.between(10, 60))
    jitter = dice.maybe(0.4, jitter=dice.one("30 %", "100 %"))
    return dice.one(
        *[{"kind": "periodic", "period": period, "offset": "random"} | jitter] * 2,
        {"kind": "bernoulli", "rate": round(1 / period, 4)},
        *[{"kind": "when-charged", "level": "90 %"}] * eager,
    )


def site(seed: int, doubtful: bool = False) -> Case:
    """Tags in a room under the source "charger". Some are in a mesh, and some behind a wall."""
    dice = Dice(seed)
    mesh, count = dice.flip(0.3), dice.one(1, 2, 3, 5)
    places = [[3.5 * n + 3, dice.between(1, 3), 1] for n in range(count)]
    loss = {"kind": "log-distance", "exponent": 2.1} | dice.maybe(0.35, shadowing="1.5 dB")
    sender = {"frequency": "915 MHz", "eirp": f"{dice.between(1, 4)} W"}
    sources = {"charger": _switching(dice) | sender | {"position": [5, 0, 2.5], "path_loss": loss}}
    rectifier = {"kind": "constant", "efficiency": 0.4} | dice.maybe(0.3, sensitivity="-17 dBm")
    group: Table = {
        "positions": places,
        "harvest": {"cost": dice.one(0, "1 uJ"), "rectifier": rectifier},
        "policy": dice.one("always", "always", "long-run"),
        "battery": {"capacity": f"{dice.between(1.5, 6)} mJ", "leak": "4 uW"},
        "load": _load(dice, True) | {"cost": f"{dice.between(80, 250)} uJ"},
    }
    data: Table = {"run": {"slot": "1 s", "slots": round(dice.between(600, 2500)), "seed": seed}}
    doubts = [
        Doubt("nodes.n.battery.leak", 2, dice.between(6, 15), "uW"),
        Doubt("sources.charger.path_loss.exponent", 1.9, 2.4),
        Doubt("nodes.n.harvest.rectifier.efficiency", 0.25, 0.5),
    ]
    if dice.flip(0.4):
        sources["old"] = {"kind": "constant", "position": [-4, 0, 2.5]} | sender | {"eirp": "8 W"}
        data["site"] = {"walls": [{"points": [[0, -9], [0, 9]], "loss": "5 dB"}]}
        doubts += [Doubt("site.walls[1].loss", 1, 9, "dB")] * 2
    if mesh:
        group["load"].pop("jitter", None)
        group["radio"] = {"receive_cost": "60 uJ"}
        data["network"] = {"sinks": [{"id": "gw", "position": [0, 2, 1]}], "range": "5 m"}
    chosen = {dice.one(*doubts) for _ in range(dice.one(*[0] * (not doubtful), 1, 1, 2))}
    data |= {"sources": sources, "nodes": {"n": group | {"source": list(sources)}}}
    return Case(data, sorted(chosen))


def star(seed: int, doubtful: bool = False) -> Case:
    """LoRa nodes on capacitors, which share the air and may brown out."""
    dice = Dice(seed)
    count, side = round(dice.between(8, 60)), dice.between(500, 2500)
    battery: Table = {"capacitance": f"{dice.between(8, 30)} mF", "capacity": "3.3 V"}
    battery |= {"off_level": "1.8 V", "leak": "3 uA"}
    battery |= dice.maybe(0.6, when_empty="restart", restart_level="2.6 V")
    group = {
        "positions": dice.rng.uniform(0, side, (count, 2)).round().tolist(),
        "source": "rf",
        "harvest": {"gain": f"{dice.between(300, 900)} uW", "cost": 0},
        "battery": battery,
        "load": _load(dice, False),
        "radio": {"preset": "sx1276", "spreading_factor": dice.one(7, 8), "packet_bytes": 12},
    }
    loss = {"kind": "log-distance", "exponent": 2.9} | dice.maybe(0.3 * doubtful, shadowing="3 dB")
    network = {
        "sinks": [{"id": "gw", "position": [side / 2, side / 2, 10]}],
        "access": {"kind": "unslotted", "channels": dice.one(1, 3, 8)},
        "links": {"kind": "budget", "frequency": "868 MHz", "fading": "2 dB", "path_loss": loss},
    }
    run = {"slot": "1 s", "duration": "2 h", "seed": seed}
    data = {"run": run, "sources": {"rf": _switching(dice)}, "nodes": {"n": group}}
    doubts = [Doubt("network.links.path_loss.exponent", 2.8, 3.5)] * doubtful
    return Case(data | {"network": network}, doubts)
