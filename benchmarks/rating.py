"""Heads a second through each structure's `discharge`, on a million random heads. Run with `make bench`."""

import timeit

import numpy as np

from monitor.hydraulics.alternatives import usual_top_head_m
from tests.support.structures import IMPLICIT, STRUCTURES

HEADS = 1_000_000


def main():
    shares = np.random.default_rng(0).uniform(0.001, 1, HEADS)
    speeds = {False: {}, True: {}}
    for name, structure in STRUCTURES.items():
        heads_m = shares * usual_top_head_m(structure)
        seconds = min(timeit.repeat(lambda s=structure, h=heads_m: s.discharge(h), number=1, repeat=5))
        speeds[name in IMPLICIT][name] = HEADS / seconds / 1e6
    for implicit, by_name in speeds.items():
        print(f"{'Implicit' if implicit else 'Closed'} forms, million heads a second (best of 5):")
        for name, speed in sorted(by_name.items(), key=lambda item: item[1]):
            print(f"  {name:24} {speed:6.1f}")


if __name__ == "__main__":
    main()
