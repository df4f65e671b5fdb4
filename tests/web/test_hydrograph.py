"""The hydrograph keeps every peak and every gap, from readings and from rollups."""

import numpy as np
import pytest
from sqlalchemy import delete

from monitor.store import schema
from tests.support.bench import T0, Bench, iso, sample
from tests.support.harness import FILE_SENSOR, LINEAR, SEPARATOR, station
from tests.support.web import client_of

HOUR, DAY = 3600, 86400
PEAKS = {2 * DAY + 4200: 9, 5 * DAY + 600: 14, 20 * DAY + 1800: 7}
GAP = (3 * DAY, 3 * DAY + 20 * HOUR)


def drawn(client, start, end, name="s", **more):
    query = {"from": iso(start), "to": iso(end), **more}
    answer = client.get(f"/api/v1/stations/{name}/hydrograph", query_string=query).json
    return answer, np.array(answer["time_ms"]) / 1000 - T0, np.array(answer["value"], float)


def stretches(answer, kind):
    return [(start / 1000 - T0, end / 1000 - T0) for start, end in answer["stretches"][kind]]


def month(bench):
    """1 L/s every ten minutes, with three lone peaks and a gap."""
    bench.open(station(FILE_SENSOR, f'{LINEAR}\nuncertainty = "5 %"', SEPARATOR, keys='max_gap = "30 min"'))
    bench.load((s, PEAKS.get(s, 1)) for s in range(0, 30 * DAY, 600) if not GAP[0] < s < GAP[1])
    return client_of(bench)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("month")) as bench:
        yield month(bench)


@pytest.mark.parametrize(
    ("start", "end", "source", "within"),
    [(DAY, 8 * DAY, "readings", 0), (0, 30 * DAY, "rollups", 900), (-300 * DAY, 30 * DAY, "rollups", 6 * HOUR)],
)
def test_peaks_and_gaps_survive_at_every_scale(client, start, end, source, within):
    answer, times, flows = drawn(client, start, end)
    assert answer["source"] == source and len(times) <= 2010 and (np.diff(times) >= 0).all()
    peaks = {time: flow for time, flow in PEAKS.items() if time < end}
    for time, flow in peaks.items():
        assert flows[abs(times - time) <= within].max() == pytest.approx(flow / 1000)
    assert np.nanmin(flows) == pytest.approx(0.001)
    assert stretches(answer, "gap")[0] == GAP and not ((times > GAP[0]) & (times < GAP[1])).any()
    assert times[np.isnan(flows)].tolist() == [GAP[0]]
    assert stretches(answer, "bypass") == [(time, time + 600) for time in peaks]
    # 1 L/s a millimetre, and a head known to 2 √((2² + 1²) / 3) mm, with 5 % for the rating.
    at_peak = answer["uncertainty"][np.nanargmax(flows)]
    assert at_peak == pytest.approx(np.hypot(2 * np.sqrt(5 / 3), 0.05 * 14) / 1000, rel=1e-3)


def test_few_points_still_keep_the_highest(client):
    _, times, flows = drawn(client, DAY, 8 * DAY, points=10)
    assert len(times) <= 13 and np.nanmax(flows) == pytest.approx(0.014)


def test_a_period_inside_a_gap_or_between_readings(client):
    answer, _, flows = drawn(client, GAP[0] + HOUR, GAP[0] + 2 * HOUR)
    assert np.isnan(flows).all() and stretches(answer, "gap") == [(GAP[0] + HOUR, GAP[0] + 2 * HOUR)]
    answer, times, _ = drawn(client, 2 * DAY + 4300, 2 * DAY + 4400)
    assert times.tolist() == [2 * DAY + 4200, 2 * DAY + 4800]
    assert stretches(answer, "bypass") == [(2 * DAY + 4300, 2 * DAY + 4400)]


def test_thinned_readings_lose_no_peak_and_make_no_gap(bench):
    client, times_us = month(bench), schema.readings.c.time_us
    with bench.store.writing() as connection:
        connection.execute(delete(schema.readings).where(times_us % (12 * HOUR * 10**6) != 0))
    for start, end in ((DAY, 3 * DAY), (2 * DAY + HOUR, 2 * DAY + 2 * HOUR)):
        answer, _, flows = drawn(client, start, end)
        assert np.nanmax(flows) == pytest.approx(0.009) and not np.isnan(flows).any() and not stretches(answer, "gap")


def test_a_fault_is_marked_and_bridged_and_never_a_zero(bench):
    bench.open(station(FILE_SENSOR, LINEAR)).series([2, 2, "nan", "nan", 2, 2], step=60)
    answer, times, flows = drawn(client_of(bench), 0, 400)
    assert times.tolist() == [0, 60, 240, 300] and set(flows) == {0.002}
    assert stretches(answer, "flagged") == [(120, 180)]
    assert stretches(answer, "gap") == [(300, 400)], "nothing has come since"


def test_a_station_without_a_flow_draws_its_level_or_the_air(bench):
    none, air = 'type = "none"', 'source = "file"\nmeasures = "barometer"\nunit = "hPa"'
    bench.open(station(FILE_SENSOR, none) + station(air, none, name="air")).series([100, 300, 300, 200], step=900)
    bench.feed(sample(0, 1000), sample(600, 990), name="air")
    client = client_of(bench)
    for end in (DAY, 400 * DAY):
        answer, _, levels = drawn(client, 0, end)
        assert (answer["unit"], levels.max(), set(answer["uncertainty"])) == ("m", pytest.approx(0.3), {None})
        assert drawn(client, 0, end, "air")[2].tolist() == [100_000, 99_000]
