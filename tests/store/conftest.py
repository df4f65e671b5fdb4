import random

import pytest

from tests.support.bench import iso, sample
from tests.support.harness import LINEAR, SEPARATOR, alarm, station

SENSOR = 'source = "file"\nmeasures = "level"\nunit = "mm"\nheight = "{} mm"'


def site_with(height_mm=0):
    """The names sort one way by their bytes, and another in English."""
    return (
        '[notify.ops]\nurl = "json://127.0.0.1:1"\n[notify.Boss]\nurl = "json://127.0.0.1:1"\n'
        + station(SENSOR.format(height_mm), LINEAR, SEPARATOR + alarm("high", when="flow > 50 L/s"), "overflow = true")
        + station(SENSOR.format(0), 'type = "none"\ncrest_height = "20 mm"', keys="overflow = true", name="T")
    )


@pytest.fixture
def live_through(clock):
    """Gives a bench a history with rows in nearly every table: late, repeated, faulty and corrected readings."""

    def run(bench):
        chance, seconds, samples = random.Random(0), 0, []
        for _ in range(120):
            seconds += chance.choice([0, 0.000001, 7.5, 60, 60, 900, 3000, 3000, 9000])
            raw = chance.choice([-5, -0.0, 2.7, 30.1, 44, 60, 60, 61.3, 200, -9999, float("nan")])
            samples.append(sample(seconds, raw))
        samples += [sample(seconds + 3000 * step, 70) for step in range(1, 20)]  # One event in several blocks.
        late = [samples.pop(chance.randrange(len(samples))) for _ in range(20)]
        bench.open(site_with())
        for some in (samples[:50], samples[50:51], samples[51:], late[:1], late + samples[:30]):
            bench.feed(*some)
        bench.feed(*samples[:60], name="T")
        bench.load([(-5e9 / 2.8 + 0.25 + 600 * step, 10) for step in range(3)])  # Before 1970.
        bench.configure(site_with(3))
        bench.command("rerate", "s", "--from", iso(20_000), "--to", iso(90_000), "--note", "Zażółć 100 % 'x' ?")
        bench.command("invalidate", "s", "--from", iso(5000), "--to", iso(25_000))
        bench.command("accept", "s", "--from", "1960-01-01", "--to", "1970-01-01")
        bench.command("shelve", "s", "--for", "1 h")
        bench.command("ack", "s", "high", "--note", "seen")
        return bench

    return run
