"""The first benchmark in NumPy: all nodes at once, slot by slot.

Usage: vectorised.py NODES SLOTS. Prints the seconds, and the mean packets sent and final level.
"""

import sys
import time

import numpy as np

P, Q, SLEEP, CAPACITY, PERIOD, PACKET, RESERVE, QUEUE = 3 / 70, 0.1, 3, 1000, 100, 40, 20, 8


def main(count: int, slots: int) -> None:
    rng = np.random.default_rng(1)
    began = time.perf_counter()
    good = rng.random(count) < Q / (P + Q)
    level = np.full(count, 500, dtype=np.int16)
    sleep, queue = np.zeros((2, count), dtype=np.int8)
    sent = np.zeros(count, dtype=np.int32)
    for slot in range(slots):
        draw = rng.random(count, dtype=np.float32)
        good = (good & (draw >= P)) | (~good & (draw < Q))
        alive, asleep = level > 0, sleep > 0
        awake = alive & ~asleep
        failed = awake & ~good
        level += awake & good
        level -= failed
        np.minimum(level, CAPACITY, out=level)
        sleep += failed * np.int8(SLEEP) - asleep
        if (slot + 1) % PERIOD == 0:
            queue += queue < QUEUE
        if queue.any():
            sending = (queue > 0) & (level >= PACKET + RESERVE)
            level -= sending * np.int16(PACKET)
            queue -= sending
            sent += sending
    print(time.perf_counter() - began, sent.mean(), level.mean())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
