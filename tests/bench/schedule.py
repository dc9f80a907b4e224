"""Plays the strands that traced_parallel.c has timed on a machine with more cores."""
import heapq
from collections import deque
from dataclasses import dataclass, field

# Assumed, and not measured: from a fork or a join to the work behind it, and to take up a strand.
MEETING, PICKUP = 5e-6, 0.5e-6


@dataclass
class Strand:
    seconds: float
    waits: int = 0
    followers: list = field(default_factory=list)


def read_trace(path):
    """The strands, and the seconds that writing them down took."""
    strands, writing = [], 0
    with open(path) as lines:
        for kind, *values in map(str.split, lines):
            if kind == "strand":
                strands.append(Strand(float(values[0])))
            elif kind == "wait":
                strands[int(values[0])].waits += 1
                strands[int(values[1])].followers.append(int(values[0]))
            else:
                writing = float(values[0])
    return strands, writing


def makespan(strands, cores):
    """A core goes on with the first strand that it has freed, or else with the oldest."""
    waits = [strand.waits for strand in strands]
    running, ready, now = [(strands[0].seconds, 0)], deque(), 0
    while running:
        now, done = heapq.heappop(running)
        freed = []
        for follower in strands[done].followers:
            waits[follower] -= 1
            if not waits[follower]:
                freed.append(follower)
        ready.extend((index, now + MEETING) for index in freed[1:])
        ready.extendleft((index, now + MEETING) for index in freed[:1])
        while ready and len(running) < cores:
            index, earliest = ready.popleft()
            heapq.heappush(running, (max(now, earliest) + PICKUP + strands[index].seconds, index))
    return now
