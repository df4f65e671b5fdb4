"""What forwarding costs: bytes on the link, writes to a unit's card, and a hub's processor. Run with `make bench`.

Units and hub are joined in this process, on a clock that is moved by hand, so no broker is counted.
"""

import argparse
import logging
import math
import random
import re
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from unittest import mock

from monitor.clock.times import EARLIEST_US, LATEST_US
from monitor.config.load import load
from monitor.forward import wire
from monitor.forward.hub.intake import Delivery
from monitor.forward.messages import Piece, Records, SentSetup
from monitor.model.batch import new_batch
from monitor.model.sample import Extras
from tests.support.bench import T0, Bench, sample
from tests.support.forwarding import Hub, Unit, forwarded
from tests.support.harness import SEPARATOR, TIMED_MQTT, station
from tests.support.postgres import Cluster

STATION = station(TIMED_MQTT, extra=SEPARATOR)
DAY_S = 86_400
clock = {"s": 0.0}


def readings(from_s, to_s, step_s, rng, by_arrival=True, extras=False):
    """Whole millimetres with 1 mm of noise. Times of arrival are scattered over 0.1 s, to the microsecond."""
    for seconds in range(from_s, to_s, step_s):
        head_mm = round(35 - 40 * math.cos(2 * math.pi * seconds / DAY_S) + rng.gauss(0, 1))
        more = {"extras": Extras(temperature_c=round(12 + rng.gauss(0, 0.2), 1), battery_v=3.6)} if extras else {}
        yield sample(seconds + by_arrival * rng.uniform(0, 0.1), head_mm, **more)


def written_bytes():
    return int(re.search(r"\nwrite_bytes: (\d+)", Path("/proc/self/io").read_text())[1])


def send_all(unit, hub):
    """Returns the bytes of the batches and their answers, and those that the hub wrote."""
    size = by_hub = 0
    while data := unit.sender.next_batch():
        before = written_bytes()
        answer = hub.take(data).model_dump_json(exclude_defaults=True).encode()
        size, by_hub = size + len(data) + len(answer), by_hub + written_bytes() - before
        unit.sender.take(answer)
        clock["s"] += len(data) / 8000 + 0.001
    return size, by_hub


def backlog(new, label, step_s, days, **kind):
    unit, hub = new(Unit).open(STATION), new(Hub).open(forwarded())
    unit.feed(*readings(0, days * DAY_S, step_s, random.Random(1), **kind))
    clock["s"], began_s = days * DAY_S, time.process_time()
    size, count = send_all(unit, hub)[0], unit.count()
    assert hub.count() == count
    used_us = (time.process_time() - began_s) / count * 1e6
    print(f"A backlog, {label}: {size / count:.2f} bytes a reading; {used_us:.0f} µs at both ends together", flush=True)


def day(new, forwards):
    """A reading every 10 s, with a commit and a batch every 5 minutes."""
    text, rng, size, by_hub, clock["s"] = f'[store]\ncommit_every = "5 min"\n{STATION}', random.Random(1), 0, 0, 0
    unit = new(Unit).open(text, 'every = "5 min"') if forwards else new(Bench).open(text)
    hub, before = new(Hub).open(forwarded()), written_bytes()
    for seconds in range(0, DAY_S, 300):
        clock["s"] = seconds + 300 + seconds / 300
        unit.feed(*readings(seconds, seconds + 300, 10, rng))
        if forwards:
            size, by_hub = map(sum, zip((size, by_hub), send_all(unit, hub), strict=True))
    link = f"; {size / 8640:.1f} bytes a reading, {size / 1000:.0f} kB" * forwards
    print(
        f"A day {'with' if forwards else 'without'}: {(written_bytes() - before - by_hub) / 1e6:.1f} MB written{link}"
    )


def fleet(new, label, units, postgres=None):
    """Each unit has its own setup, and sends one reading in each batch."""
    (site := new(Bench)).configure(STATION)
    setup, clock["s"] = load(site.config).config.stations["s"].setup.to_json(), 0
    hub = new(Hub, postgres).open("".join(forwarded(f"u{n}", f"u{n}", "s") for n in range(units)))
    hub.tick()
    costs_us = []
    for step in range(4):
        clock["s"] += 120
        batch = new_batch(1, time_us=round((T0 + clock["s"]) * 1e6), raw=20.0 + step, unit="mm")
        batches = {}
        for n in range(units):
            own = setup.replace('"spike_m": 0.05', f'"spike_m": {0.05 + n * 1e-6}')
            records = None if step else Records(setups=[SentSetup(EARLIEST_US, LATEST_US, False, T0 * 10**6, own)])
            piece = Piece(station="s", after=[1, step][: 2 * step], cursor=[1, step + 1], readings=1, records=records)
            batches[f"u{n}"] = wire.encode(1, 240, [wire.Load(piece, batch)])
        began_s, waiting = time.process_time(), list(batches.items())
        for start in range(0, units, 100):
            hub.intake.commit([Delivery.of(*each) for each in waiting[start : start + 100]])
        costs_us.append((time.process_time() - began_s) / units * 1e6)
    assert hub.count() == 4 * units
    print(f"{units:,} units on {label}: {costs_us[0]:.0f} µs for a first batch, then {costs_us[-1]:.0f} µs", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=2000)
    parser.add_argument("--dir", default=".", help="a folder on a disk; in memory, nothing is counted as written")
    options = parser.parse_args()
    logging.disable()  # Alarms would bury the figures.
    with ExitStack() as stack:
        cluster = stack.enter_context(closing(Cluster(durable=True)))
        stack.enter_context(mock.patch("time.monotonic", lambda: clock["s"]))
        stack.enter_context(mock.patch("time.time_ns", lambda: round((T0 + clock["s"]) * 1e6) * 1000))

        def new(kind, *args):
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=options.dir))
            return stack.enter_context(kind(Path(folder).resolve(), *args))

        backlog(new, "stamped on arrival", 10, 7)
        backlog(new, "stamped by the device", 120, 28, by_arrival=False)
        backlog(new, "the same with temperature and battery", 120, 28, by_arrival=False, extras=True)
        for forwards in (False, True):
            day(new, forwards)
        fleet(new, "SQLite", options.units)
        fleet(new, "PostgreSQL", options.units, cluster.database())


if __name__ == "__main__":
    main()
