"""Prints configs/lorenz_network.txt, a small-world graph by the rule of Watts and Strogatz."""
import random

NODES, REACH, REWIRED, SEED = 50, 2, 0.2, 1


def edges():
    draw = random.Random(SEED).random  # the one method whose stream Python promises to keep
    ring = [(i, (i + step) % NODES) for step in range(1, REACH + 1) for i in range(NODES)]
    links = set(map(frozenset, ring))
    for i, j in ring:
        if draw() < REWIRED:
            free = [k for k in range(NODES) if k != i and {i, k} not in links]
            links.remove(frozenset((i, j)))
            links.add(frozenset((i, free[int(draw() * len(free))])))
    return sorted(map(sorted, links))


if __name__ == "__main__":
    print(f"# A ring of {NODES} nodes, each linked to {REACH} neighbours on either side. With the"
          f" probability {REWIRED},\n# one end of each link was then moved to a random node."
          " Made by tests/calibration/small_world.py.")
    for edge in edges():
        print(*edge)
