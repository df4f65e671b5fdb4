"""A record with doubted readings. With the linear rating, a head of 100 mm is 0.1 m³/s."""

from sqlalchemy import text

from tests.support.harness import LINEAR, station

HOUR = 3600
# The crest is 1,000 mm below the sensor.
SENSOR = 'source = "file"\nmeasures = "distance"\nunit = "mm"\nheight = "1000 mm"'
OVERFLOW = station(SENSOR, LINEAR, keys="overflow = true")


def record(hours, heads_mm, step=60):
    """(seconds, distance) pairs: 20 mm below the crest, but for the heads given by their seconds."""
    return [(seconds, 1000 - heads_mm.get(seconds, -20)) for seconds in range(0, hours * HOUR + 1, step)]


def as_an_earlier_version_left_it(bench):
    """It stored flags, but neither their causes nor what the tests remember."""
    with bench.store.writing() as connection:
        connection.execute(text("UPDATE readings SET doubts = 0"))
        connection.execute(text("DELETE FROM qc_snapshots"))
    return bench.open()
