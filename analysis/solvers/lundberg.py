"""A proved ceiling on a device's risk, which is tight enough where that risk is tiny.

From one harvest to the next, the source's state and the level X form a Markov random walk. Take a
tilt θ, a rate s, and weights h > 0 for which h exp(-θ X - s t) falls in the mean. It starts near
exp(-θ initial), each spill adds about exp(-θ capacity) at most, and an empty battery needs it to
reach exp(-s slots). Doob's inequality bounds the chance of that (Lundberg, Cramér).
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from analysis.chains.device import Device, Drain, Load

_MOST_STATES = 200


def most_risk(device: Device, slots: int) -> float:
    """At least `p_empty`; 1 where nothing is known."""
    load, ceiling = device.load, _ceiling(device, slots)
    if (
        load
        and not device.drains
        and (kept := load.price - load.cost_at(load.price)) > device.off_level
    ):
        # No packet takes the node below that level, so it is above an idle one that is held to it.
        top = min(kept, device.capacity)
        idle = replace(
            device.first_life(), load=None, capacity=top, initial=min(top, device.initial)
        )
        return min(ceiling, _ceiling(idle, slots))
    return ceiling


def _ceiling(device: Device, slots: int) -> float:
    sleeps = (device.first_sleep, device.sleep_after_good, *device.bad_sleeps)
    k, stages, load = len(device.start), len(device.bad_sleeps), device.load or Load(cost=0)
    if (
        None in sleeps
        or device.table
        or device.schedule
        or device.bands
        or k * stages > _MOST_STATES
    ):
        return 1.0
    room, span = device.initial - device.off_level, device.capacity - device.off_level
    tilt = np.geomspace(3, 3000, 50)[:, None] / max(room, 1)
    own = Drain(costs=(0, load.cost), chances=(1 - load.rate, load.rate), period=load.period)
    each_slot, slack = tilt * device.leak, tilt * load.room * load.cost
    for drain in (own, *device.drains):
        logs = special.logsumexp(tilt * drain.costs, b=drain.chances, axis=1, keepdims=True)
        each_slot, slack = each_slot + logs / drain.period, slack + logs * (drain.period > 1)

    steps, lengths = np.zeros((stages, k, stages, k)), np.zeros((stages, k))
    for stage, state in np.ndindex(stages, k):
        good = device.good[state]
        length = ((device.sleep_after_good if good else device.bad_sleeps[stage]) or 0) + 1
        after = 0 if good else min(stage + 1, stages - 1)
        steps[stage, state, after] = np.linalg.matrix_power(device.matrix(), length)[state]
        lengths[stage, state] = length
    rewards = np.tile(np.where(device.good, device.gains, -device.cost), stages)
    longest, best = float(max(sleep or 0 for sleep in sleeps) + 1), 0.0
    after_good = (device.sleep_after_good or 0) + 1
    start = np.logaddexp(
        each_slot * (device.first_sleep or 0) - tilt * room,
        math.log(slots) + each_slot * after_good - tilt * span,
    )
    for rate in np.array([0.1, 4, 16, 64, 256]) / (slots + longest):
        growth = lengths.ravel() * (each_slot - rate) - tilt * rewards
        tilted = np.exp(growth.clip(-200, 200))[:, :, None] * steps.reshape(stages * k, -1)
        with np.errstate(all="ignore"):  # any weights will do that pass the test below
            weights = np.linalg.pinv(np.eye(stages * k) - tilted, rcond=0).sum(
                axis=2, keepdims=True
            )
        sound = (
            (weights > 0) & (weights < 1e100) & (tilted @ weights.clip(0, 1e100) <= weights)
        ).all(axis=(1, 2))
        sound &= growth.max(axis=1) < 200
        spread = np.log(weights[sound].max(axis=1) / weights[sound].min(axis=1))
        best = (spread + (start + 2 * slack)[sound] + rate * (slots + longest)).min(initial=best)
    return max(math.exp(best), 1e-300)
