"""What the quality tests cost: a live reading after a short and a long history, and the import of a troubled record."""

import argparse
import contextlib
import logging
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.process import peak_memory_mb
from monitor.simulator.artefacts import LevelRecord
from tests.support.bench import T0, Bench
from tests.support.harness import LINEAR, WEIRMON, station

DAY = 86400
LIVE_READINGS = 600
SONAR = 'source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "3 m"'
PROBE = 'source = "file"\nmeasures = "level"\nunit = "mm"'


def troubled(seconds, step_s, sensor):
    """The times, and raw values of which a tenth are false at a sensor that looks down."""
    levels = LevelRecord(seconds, step_s, 0.23)
    for start_s in range(DAY // 2, int(seconds), 20 * DAY):
        levels.surge(start_s, 1800, 0.9)
    if sensor == SONAR:
        levels.echoes(0, seconds, 1.7, share=0.1)
    else:
        levels.blockage(seconds / 2, 3 * DAY, 0.04)
    return levels.times_s, (1000 * (3 - levels.shown_m if sensor == SONAR else levels.shown_m)).round()


def run(command):
    """Its processor time, and its own peak memory. The kernel's sum for a child starts from its parent's size."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    memory_mb = 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with contextlib.suppress(TypeError):  # It has just ended.
            memory_mb = peak_memory_mb(process)
        time.sleep(0.05)
    _, process.returncode, usage = ended
    assert process.returncode == 0
    return usage.ru_utime + usage.ru_stime, memory_mb


def measure(folder, sensor, days, step_s):
    times_s, raws = troubled(days * DAY + LIVE_READINGS * step_s, step_s, sensor)
    times_s -= times_s[-1]
    past = len(times_s) - LIVE_READINGS
    stamps = np.datetime_as_string((T0 + times_s[:past]).astype("datetime64[s]"))
    (folder / "log.csv").write_text("time,mm\n" + "".join(map("{}Z,{:.0f}\n".format, stamps, raws)))
    with Bench(folder) as bench:
        bench.open(station(sensor, f'{LINEAR}\ncrest_height = "200 mm"', keys="overflow = true"))
        command = [*WEIRMON, "import", "s", folder / "log.csv", "-c", bench.config]
        import_s, memory_mb = run(command)
        costs_ms = []
        for pair in zip(times_s[past:].tolist(), raws[past:].tolist(), strict=True):
            began_s = time.process_time()
            bench.feed(pair)
            costs_ms.append(1000 * (time.process_time() - began_s))
    rate = past / import_s
    print(
        f"{'echoes' if sensor == SONAR else 'probe':8}{days:4} days at {step_s:2} s:"
        f" import {rate:7,.0f} rows a second in {memory_mb:3.0f} MB;"
        f" live {np.mean(costs_ms):.1f} ms, {np.percentile(costs_ms, 99):.1f} ms at the 99th percentile,"
        f" {costs_ms[0]:.0f} ms for the first"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dir", default=".")
    options = parser.parse_args()
    logging.disable()
    for sensor in (SONAR, PROBE):
        for days, step_s in ((1, 60), (730, 60), (12, 1)):
            with tempfile.TemporaryDirectory(dir=options.dir) as folder:
                measure(Path(folder).resolve(), sensor, days, step_s)


if __name__ == "__main__":
    main()
