"""Many stations in one batch, and many readings in one commit."""

import random
from contextlib import closing

import pytest

from monitor.adapters.inbox import Inbox
from monitor.clock.timekeeper import Timekeeper
from monitor.daemon.committer import Committer
from monitor.daemon.settings import Settings
from monitor.daemon.sources import Sources
from monitor.daemon.storage import Storage
from monitor.store import damage
from tests.support.bench import sample
from tests.support.harness import BARE_MQTT, CHANNEL_WEIR, LINEAR, PIPE_WEIR, SEPARATOR, alarm, station

NAMES = "abcdef"


def fleet():
    text = ""
    for number, name in enumerate(NAMES):
        sensor = f'source = "file"\nmeasures = "level"\nunit = "mm"\nheight = "{60 + number} mm"\nstuck = "20 min"'
        rule = alarm("high", when=f"level > {100 + number} mm", for_="1 min")
        structure = [PIPE_WEIR, PIPE_WEIR, CHANNEL_WEIR.replace("0.25", "0.07")][number % 3]
        extra = (SEPARATOR * (number != 1) + rule).replace("stations.s.", f"stations.{name}.")
        text += station(
            sensor, structure, extra, f'max_gap = "{1 + number} h"\noverflow = {str(number > 3).lower()}', name
        )
    return text


@pytest.mark.both_engines
def test_stations_that_share_a_batch_get_what_each_would_get_alone(bench):
    chance, arrivals, clocks = random.Random(3), [], dict.fromkeys(NAMES, 0)
    for _ in range(600):
        name = chance.choice(NAMES)
        clocks[name] += chance.choice([30, 30, 30, 600, 1500, 9000, -45])
        arrivals.append((name, sample(clocks[name], chance.choice([-5, 10, 30, 44, 44, 44, 47, 60, 110, 1e6]))))

    def record():
        rollups = bench.query("SELECT * FROM rollups ORDER BY station_id, block, start_us")
        readings = {name: list(bench.reader.readings(name)) for name in NAMES}
        return readings, {name: bench.reader.events(name) for name in NAMES}, rollups, bench.ask("alarms")

    sizes = [chance.randint(1, 30) for _ in range(45)]
    batches = [arrivals[sum(sizes[:number]) :][:size] for number, size in enumerate(sizes)]
    bench.open(fleet(), fresh=True)
    for batch in batches:
        bench.recorder.commit(batch, {})
    together = record()
    bench.open(fleet(), fresh=True)
    for name in NAMES:
        for batch in batches:
            bench.recorder.commit([arrival for arrival in batch if arrival[0] == name], {})
    alone = record()
    assert together[:3] == alone[:3]
    assert sorted(together[3], key=repr) == sorted(alone[3], key=repr) != []


def test_a_trial_writes_nothing_until_a_reading_raises_an_alarm(bench):
    bench.open(station(BARE_MQTT, LINEAR, alarm("high", when="flow > 20 L/s", for_="20 s")))
    written, group, commits = damage.log_of(bench.database).read_bytes(), [], []
    for seconds, head in [(0, 10), (10, 30), (20, 30), (30, 30)]:
        assert damage.log_of(bench.database).read_bytes() == written
        group.append(("s", sample(seconds, head)))
        commits.append(bench.recorder.commit(group, {}, commit_only_on_alarm=True))
    assert (commits, len(bench.stored()), bench.alarms("high")) == ([False, False, False, True], 4, [(30, None)])


def test_readings_that_wait_for_their_group_keep_silence_off_only_once(bench, clock):
    bench.open(station(BARE_MQTT, LINEAR, keys='max_gap = "1 min"'))
    commits = {}
    for clock["s"] in (50, 100, 111):
        commits[clock["s"]] = bench.recorder.commit([("s", sample(50, 10))], {}, True, commit_only_on_alarm=True)
    assert (commits, bench.alarms("silent")) == ({50: False, 100: False, 111: True}, [(111, None)])


def test_what_a_station_left_behind_when_it_went_does_not_stop_the_others(bench):
    settings = Settings(bench.open(station(structure=LINEAR)).config)
    inbox = bench.enter_context(closing(Inbox()))
    storage = bench.enter_context(closing(Storage(settings.config)))
    timekeeper = Timekeeper("trusted")
    committer = Committer(settings, storage, inbox, Sources(inbox, timekeeper), timekeeper)
    committer.register(settings.config)
    for name in ("gone", "s"):
        inbox.note(name, "rejected", "junk")
        inbox.put(name, [sample(0, 10)])
    committer.commit_all()
    assert bench.query("SELECT name, reading_count, count FROM stations, problems") == [("s", 1, 1)]
