"""A device's mean energy income, as if its battery had no ends."""

import numpy as np

from analysis.chains.device import Device
from analysis.numerics.stationary import stationary


def mean_income(device: Device) -> float | None:
    """The long-run harvest less failures and leak, in a slot; None if it is not so simple.

    The source's state from one harvest to the next is a Markov chain, whose step from a state with
    a sleep of n is P ** (n + 1). The income is a step's mean reward over its mean length.
    """
    if device.schedule or device.bands or device.later_sleeps or device.table:
        return None
    sleeps = [device.sleep_after_good if good else device.sleep_after_bad for good in device.good]
    size, matrix = len(sleeps), device.matrix()
    steps = np.eye(size)  # a sleep for ever is a state that is never left
    for state, sleep in enumerate(sleeps):
        if sleep is not None:
            steps[state] = np.linalg.matrix_power(matrix, sleep + 1)[state]
    law = stationary(steps)
    if device.first_sleep is None or all(sleep is None for sleep in sleeps):
        return float(-device.leak)
    if law is None:
        return None
    if any(sleep is None and share for sleep, share in zip(sleeps, law, strict=True)):
        return float(-device.leak)
    rewards = np.where(device.good, device.gains, -device.cost)
    return float(law @ rewards / (law @ [(sleep or 0) + 1 for sleep in sleeps])) - device.leak
