"""Records whose shape could make a job cost more than its size. Run with `make bench`.

Each is run at two sizes, so that growth shows. Figures are processor time, without the command's start-up.
"""

import argparse
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.process import peak_memory_mb
from monitor.cli.app import app
from monitor.history.jobs import Job
from tests.support.bench import T0, Bench, iso, sample
from tests.support.harness import CHANNEL_WEIR, LINEAR, SEPARATOR, station

HOUR = 3600
DAY = 24 * HOUR
LEVEL = 'source = "file"\nmeasures = "level"\nunit = "mm"\nheight = "{} mm"'
IN_WATER = 'source = "file"\nmeasures = "pressure"\nunit = "kPa"\nbarometer = "air"'
AIR = 'source = "file"\nmeasures = "barometer"\nunit = "hPa"'


def timed_command(args):
    """In a process of its own: seconds, peak MB, and the seconds of a job's longest transaction."""
    turns_s = [0.0]
    turn = Job.turn

    def timed_turn(job, work):
        began_s = time.process_time()
        result = turn(job, work)
        turns_s.append(time.process_time() - began_s)
        return result

    Job.turn = timed_turn
    began_s = time.process_time()
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        app(args, standalone_mode=False)
    return time.process_time() - began_s, peak_memory_mb(SimpleNamespace(pid=os.getpid())), max(turns_s)


def measure(bench, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, memory_mb, turn_s = pool.submit(timed_command, [*map(str, args), "-c", str(bench.config)]).result()
    print(f"    {args[0]}: {seconds:.1f} s, {memory_mb:.0f} MB" + f", longest turn {turn_s:.2f} s" * (turn_s > 0))


def write(bench, seconds, values):
    stamps = (T0 + np.asarray(seconds)).astype("datetime64[s]").astype(str)
    path = bench.folder / "log.csv"
    path.write_text("time,value\n" + "".join(f"{a}Z,{b:.2f}\n" for a, b in zip(stamps, values, strict=True)))
    return path


def waves(rows, mean, height):
    return mean + height * (np.sin(np.arange(rows) / 500) + np.random.default_rng(0).normal(0, 0.02, rows))


def import_and_rerate(bench, seconds, values, keys=""):
    bench.open(station(LEVEL.format(0), extra=SEPARATOR, keys=keys))
    measure(bench, "import", "s", write(bench, seconds, values))
    bench.configure(station(LEVEL.format(1), extra=SEPARATOR, keys=keys))
    measure(bench, "rerate", "s")


def faulty_tailwater(bench, size):
    """{size} days of faults, every 10 s"""
    weir = station(structure=CHANNEL_WEIR + '\ntailwater_station = "below"')
    bench.open(weir + station(LEVEL.format(0), 'type = "none"', name="below"))
    bench.feed((-size * DAY, 100), *((seconds, "nan") for seconds in range(10 - size * DAY, 0, 10)), name="below")
    began_s = time.process_time()
    for seconds in range(100):
        bench.recorder.commit([("s", sample(seconds, 50)), ("below", sample(seconds, "nan"))], {})
    print(f"    a reading of each: {10 * (time.process_time() - began_s):.1f} ms")


def under_a_barometer(bench, loggers, days):
    names = [f"s{number}" for number in range(loggers)]
    stations = "".join(station(IN_WATER, LINEAR, name=name) for name in names)
    bench.open(stations + station(AIR, 'type = "none"', name="air"))
    path = write(bench, range(0, days * DAY, 300), waves(days * 288, 106, 1))
    for name in names:
        bench.ask("import", name, path)
    measure(bench, "import", "air", write(bench, range(0, days * DAY, HOUR), waves(days * 24, 1013, 10)))
    measure(bench, "invalidate", "air", "--from", iso(DAY), "--to", iso((days - 1) * DAY))
    measure(bench, "undo", "air")


def long_barometer(bench, size):
    """{size} days of hourly air pressure, for a logger that reads every 5 min"""
    under_a_barometer(bench, 1, size)


def shared_barometer(bench, size):
    """30 days of hourly air pressure, for {size} such loggers"""
    under_a_barometer(bench, size, 30)


def dense(bench, size):
    """{size} hours of a reading a second"""
    import_and_rerate(bench, range(size * HOUR), waves(size * HOUR, 100, 30))


def shuffled(bench, size):
    """{size} days of one-minute readings, in no order"""
    order = np.random.default_rng(0).permutation(size * 1440)
    bench.open(station(LEVEL.format(0), extra=SEPARATOR))
    measure(bench, "import", "s", write(bench, order * 60, waves(len(order), 100, 30)[order]))


def sparse(bench, size):
    """{size} daily readings"""
    import_and_rerate(bench, range(0, size * DAY, DAY), waves(size, 100, 30), 'max_gap = "2 d"')


def many_events(bench, size):
    """{size} hourly readings, with a bypass in every third"""
    import_and_rerate(bench, range(0, size * HOUR, HOUR), np.resize([140, 70, 70], size))
    measure(bench, "events", "s")


def many_corrections(bench, size):
    """{size} corrections, in 100,000 readings"""
    bench.open(station(LEVEL.format(0)) + station(structure=CHANNEL_WEIR + '\ntailwater_station = "s"', name="above"))
    bench.ask("import", "s", write(bench, range(0, 6_000_000, 60), waves(100_000, 100, 30)))
    for number, seconds in enumerate(range(0, 6_000_000, 6_000_000 // size)):
        bench.configure(station(LEVEL.format(1 + number / 100)))
        bench.ask("rerate" if number % 2 else "invalidate", "s", "--from", iso(seconds), "--to", iso(seconds + HOUR))
    began_s = time.process_time()
    for seconds in range(6_000_000, 6_000_100):
        bench.recorder.commit([("s", sample(seconds, 100)), ("above", sample(seconds, 200))], {})
    print(f"    a reading of it, and of a weir whose tailwater it is: {10 * (time.process_time() - began_s):.1f} ms")
    measure(bench, "corrections", "s")
    measure(bench, "rerate", "s")
    measure(bench, "undo", "s")


def many_stations(bench, size):
    """{size} stations"""
    names = [f"s{number}" for number in range(size)]
    bench.open('[store]\nthin_after = "1 y"\n' + "".join(station(name=name) for name in names))
    bench.recorder.commit([(name, sample(0, 30)) for name in names], {})
    measure(bench, "status")
    measure(bench, "thin")


# Each with its smaller size. The other is ten times that.
SIZES = {
    faulty_tailwater: 3,
    long_barometer: 365,
    shared_barometer: 5,
    dense: 12,
    shuffled: 70,
    sparse: 365,
    many_events: 8760,
    many_corrections: 50,
    many_stations: 1000,
}


def main():
    cases = {case.__name__: case for case in SIZES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases), help=", ".join(cases))
    parser.add_argument("--times", type=int, nargs="+", default=[1, 10], help="multiples of the smaller size")
    parser.add_argument("--dir", default=".")
    options = parser.parse_args()
    for name in options.cases:
        print(name)
        case = cases[name]
        for size in (times * SIZES[case] for times in options.times):
            print(" ", case.__doc__.format(size=size), flush=True)
            with tempfile.TemporaryDirectory(dir=options.dir) as folder, Bench(Path(folder).resolve()) as bench:
                case(bench, size)


if __name__ == "__main__":
    main()
