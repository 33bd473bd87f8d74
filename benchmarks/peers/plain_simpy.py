"""The first benchmark as a SimPy user would write it: a process for each node, an event a slot.

Usage: plain_simpy.py NODES SLOTS. Prints the seconds, and the mean packets sent and final level.
"""

import random
import sys
import time
from collections.abc import Generator

import simpy

P, Q, SLEEP, CAPACITY, PERIOD, PACKET, RESERVE, QUEUE = 3 / 70, 0.1, 3, 1000, 100, 40, 20, 8


class Node:
    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.good = random.random() < Q / (P + Q)
        self.level, self.queue, self.sent = 500, 0, 0
        env.process(self.live())

    def live(self) -> Generator[simpy.Event, None, None]:
        sleep = 0
        while self.level > 0:
            if random.random() < (P if self.good else Q):
                self.good = not self.good
            if sleep:
                sleep -= 1
            elif self.good:
                self.level = min(self.level + 1, CAPACITY)
            else:
                self.level, sleep = self.level - 1, SLEEP
            if (self.env.now + 1) % PERIOD == 0:
                self.queue = min(self.queue + 1, QUEUE)
            if self.queue and self.level - PACKET >= RESERVE:
                self.level -= PACKET
                self.queue -= 1
                self.sent += 1
            yield self.env.timeout(1)


def main(count: int, slots: int) -> None:
    random.seed(1)
    began = time.perf_counter()
    env = simpy.Environment()
    nodes = [Node(env) for _ in range(count)]
    env.run(until=slots)
    seconds = time.perf_counter() - began
    print(seconds, sum(n.sent for n in nodes) / count, sum(n.level for n in nodes) / count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
