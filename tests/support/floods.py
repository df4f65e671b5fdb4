"""A flood under each fault in turn, against the real daemon, broker and webhook.

For each flood, a notice about its station or about the cause must arrive, and no hour that hides a part of it may be
reported as measured and unflagged. `run` raises AssertionError otherwise.
"""

import contextlib
import json
import random
import resource
import shutil
import signal
import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from monitor.simulator.storm import Storm
from tests.support.bench import T0, Bench
from tests.support.harness import Site, epoch, free_port, station, wait_for
from tests.support.recipients import webhook

ZONE = "Europe/Berlin"
# A millimetre of head is a litre a second, up to 300. The sensor is blind from 470 mm.
TABLE = 'type = "table"\ncrest_height = "250 mm"\npoints = [["0 mm", "0 L/s"], ["300 mm", "300 L/s"]]'
CREST_MM, DRY_MM, BLIND_MM = 750, 800, 100
ACL = "topic readwrite t/#\ntopic readwrite $SYS/#\n"


class Flood:
    """A storm of a known volume between dry spells, and what a sensor that works would send of it."""

    def __init__(self, name, start_s, seconds, step_s, peak_m3s, span_s=3600):
        self.name, self.start_s, self.step_s, self.span_s = name, start_s, step_s, span_s
        self.storm = Storm(seconds, peak_m3s)
        self.times_s = start_s + step_s * np.arange(-2 * span_s // step_s, (seconds + 2 * span_s) // step_s + 1)

    def flow_m3s(self, time_s):
        return self.storm.flow_m3s(time_s - self.start_s)

    def distance_mm(self, time_s):
        return round(CREST_MM - 1000 * flow, 2) if (flow := self.flow_m3s(time_s)) else DRY_MM

    def volume_m3(self, from_s, to_s):
        edges_s = np.linspace(from_s, to_s, 1001)
        return sum(map(self.flow_m3s, (edges_s[1:] + edges_s[:-1]) / 2)) * (to_s - from_s) / 1000

    def messages(self):
        return [{"ts": time_s, "mm": self.distance_mm(time_s)} for time_s in self.times_s.tolist()]


def overflow(name):
    timed = "" if name == "untimed_backlog" else 'time = "ts"'
    sensor = f'source = "mqtt"\ntopic = "t/{name}"\nvalue = "mm"\n{timed}\nmeasures = "distance"\nunit = "mm"'
    sensor += '\nheight = "1 m"\nblind_zone = "280 mm"'
    max_gap = 'max_gap = "3 s"' if name.startswith("broker") else ""
    return station(sensor, TABLE, keys=f"overflow = true\n{max_gap}", name=name)


class FloodCampaign:
    """Each method in FAULTS sends a flood under its fault, and returns once a notice has come."""

    def __init__(self, site, seed):
        self.site, self.chance = site, random.Random(seed)
        self.acl = site.folder / "acl"
        self.acl.write_text(ACL)
        settings = f"allow_anonymous true\nacl_file {self.acl}\npersistence true\npersistence_location {site.folder}/"
        self.broker = site.broker(settings, quiet=True)
        self.hook_port = free_port()
        self.hook = site.enter_context(contextlib.ExitStack())
        self.notices = self.hook.enter_context(webhook(self.hook_port))
        self.began = 0

    def configure(self, name, site=None):
        text = f'clock = "trusted"\n[mqtt]\nurl = "mqtt://127.0.0.1:{self.broker.port}"\n{overflow(name)}'
        (site or self.site).configure(f'{text}[notify.ops]\nurl = "json://127.0.0.1:{self.hook_port}"\n', ZONE)

    def turn_to(self, name):
        """One station at a time, so that no other's notice can stand in for its own."""
        self.configure(name)
        self.name = name
        if hasattr(self, "daemon"):
            seen = len(self.site.log())
            self.daemon.send_signal(signal.SIGHUP)
            wait_for(lambda: "subscribed" in self.site.log()[seen:])
        else:
            self.daemon = self.site.start("subscribed")
        self.began = len(self.notices)

    def past_flood(self, peak_m3s=0.2, start_s=T0):
        start_s += 300 * self.chance.randrange(6)
        return Flood(self.name, start_s, 300 * self.chance.randint(12, 20), 300, peak_m3s * self.chance.uniform(1, 1.1))

    def present_flood(self):
        """One of a few seconds, for the faults that take their meaning from the clock. Its hours last 2 s."""
        return Flood(self.name, time.time() + 4, 4, 0.25, self.chance.uniform(0.02, 0.04), span_s=2)

    def send(self, messages):
        self.broker.publish(messages, f"t/{self.name}")

    def send_live(self, flood, error_s):
        with self.broker.publisher() as client:
            for number, message in enumerate(flood.messages()):
                time.sleep(max(message["ts"] - time.time(), 0))
                message["ts"] += error_s(number)
                client.publish(f"t/{self.name}", json.dumps(message), 1).wait_for_publish(30)

    def told(self, *alarms, on=""):
        def has_come():
            texts = [f"{each['title']}\n{each['message']}" for each in self.notices[self.began :]]
            raised = [text for text in texts if on in text and not text.startswith("Cleared")]
            return any(name in text and (self.name in text or name == "broker") for text in raised for name in alarms)

        wait_for(has_come, 60)

    def plain(self, flood=None):
        flood = flood or self.past_flood()
        self.send(flood.messages())
        self.told("spill")
        return flood

    def blind_sensor(self):
        flood = self.past_flood()
        self.send(each | {"mm": BLIND_MM if each["mm"] < DRY_MM else DRY_MM} for each in flood.messages())
        self.told("silent", "probable-flood")
        return flood

    def false_echoes(self):
        flood = Flood(self.name, T0, 3600, 60, 0.2)
        self.send(
            each | {"mm": (300, 990)[number % 2] if each["mm"] < DRY_MM else DRY_MM}
            for number, each in enumerate(flood.messages())
        )
        self.told("silent", "check-sensor")
        return flood

    def above_the_rating(self):
        return self.plain(self.past_flood(peak_m3s=0.4))

    def autumn_hour(self):
        flood = self.past_flood(start_s=datetime(2025, 10, 25, 23, 45, tzinfo=UTC).timestamp())
        local = [datetime.fromtimestamp(time_s, ZoneInfo(ZONE)).replace(tzinfo=None) for time_s in flood.times_s]
        self.send(each | {"ts": time.isoformat()} for each, time in zip(flood.messages(), local, strict=True))
        self.told("spill")
        return flood

    def untimed_backlog(self):
        self.send([{"mm": DRY_MM}])
        wait_for(lambda: self.count() == 1)
        self.site.stop(self.daemon)
        flood = self.present_flood()
        self.send_live(flood, lambda _: 0)
        self.daemon = self.site.start("subscribed")
        self.told("spill")
        wait_for(lambda: self.send([{"mm": DRY_MM}]) or time.sleep(0.3) or self.last_flags() == "")
        return flood

    def stamp_from_the_future(self):
        flood, stray = self.present_flood(), self.chance.randint(5, 25)
        self.send_live(flood, lambda number: 20 * 86400 * (number == stray))
        self.told("spill")
        return flood

    def clock_steps_back(self):
        flood, step_s = self.present_flood(), self.chance.choice([600, 3600, 86400])
        self.send_live(flood, lambda number: -step_s * (number > 0))
        self.told("spill")
        return flood

    def locked_store(self):
        with self.site.store_locked():
            return self.plain(self.short_flood())

    def full_disk(self):
        resource.prlimit(self.daemon.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        try:
            return self.plain(self.short_flood())
        finally:
            resource.prlimit(self.daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    def short_flood(self):
        """It begins within the 20 messages that mosquitto sends without an acknowledgement."""
        return Flood(self.name, T0, 6000, 300, 0.2, span_s=900)

    def rejected_notice(self):
        self.hook.close()
        with webhook(self.hook_port, status=400) as rejected:
            self.send([{"ts": T0 - 86400, "mm": 700}, {"ts": T0 - 86100, "mm": DRY_MM}])
            wait_for(lambda: rejected)
        self.notices, self.began = self.hook.enter_context(webhook(self.hook_port)), 0
        flood = self.past_flood()
        self.send(flood.messages())
        self.told("spill", on="2025-06-16")
        return flood

    def huge_message(self):
        self.send([b"x" * 20_000_000])
        return self.plain()

    def cloned_store(self):
        """Another site starts from a copy of this one's store, and runs while this one is stopped."""
        self.site.stop(self.daemon)
        flood = self.past_flood()
        (folder := self.site.folder / "clone").mkdir()
        with Site(folder) as clone:
            shutil.copy(self.site.database, clone.database)
            self.configure("elsewhere", clone)
            daemon = clone.start("subscribed")
            self.send(flood.messages())
            clone.stop(daemon)
        self.daemon = self.site.start("subscribed")
        self.told("spill")
        return flood

    def broker_down(self):
        self.broker.stop(signal.SIGTERM)
        return self.lost_flood(undo=self.broker.start)

    def broker_filters(self):
        def restart(rights):
            self.acl.write_text(rights)
            self.broker.stop(signal.SIGTERM)
            self.broker.start()

        restart("topic write t/#\n")
        return self.lost_flood(undo=lambda: restart(ACL))

    def lost_flood(self, undo):
        """None of its readings arrive, but the dry ones on either side do in the end."""
        flood = self.present_flood()
        self.told("broker", "silent")
        seen = len(self.site.log())
        undo()
        wait_for(lambda: "subscribed" in self.site.log()[seen:], 90)
        self.send(each for each in flood.messages() if each["mm"] == DRY_MM)
        return flood

    def count(self):
        return self.site.query(f"SELECT reading_count FROM stations WHERE name = '{self.name}'")[0][0]

    def last_flags(self):
        query = f"SELECT flags FROM view_readings WHERE station = '{self.name}' ORDER BY time_us DESC LIMIT 1"
        return self.site.query(query)[0][0]

    def hours_in_doubt(self, flood):
        """Checks each hour of the record against the truth, and counts the flood's flagged or incomplete ones."""
        query = f"SELECT max(time_us) FROM view_readings WHERE station = '{self.name}'"
        wait_for(lambda: (self.site.query(query)[0][0] or 0) / 1e6 > flood.times_s[-2] - flood.step_s / 2)
        first, last = (datetime.fromtimestamp(flood.times_s[end], UTC).isoformat() for end in (0, -1))
        options = ("--every", f"{flood.span_s} s", "--from", first, "--to", last, "--format", "jsonl")
        with Bench(self.site.folder) as bench:
            hours = list(map(json.loads, bench.command("export", self.name, *options).splitlines()))
        in_doubt = 0
        for hour in hours:
            true_m3 = flood.volume_m3(epoch(hour["time"]), epoch(hour["time"]) + flood.span_s)
            if hour["coverage"] < 1 or hour["flags"]:
                in_doubt += true_m3 > 0
            else:
                error_m3 = abs(hour["flow_m3s"] * flood.span_s - true_m3)
                assert error_m3 < 0.02 * flood.storm.volume_m3(), f"{self.name}: {hour} hides {true_m3} m3"
        assert len(hours) > flood.storm.seconds / flood.span_s
        return in_doubt


FAULTS = (
    "plain",
    "blind_sensor",
    "false_echoes",
    "above_the_rating",
    "autumn_hour",
    "untimed_backlog",
    "stamp_from_the_future",
    "clock_steps_back",
    "locked_store",
    "full_disk",
    "rejected_notice",
    "huge_message",
    "cloned_store",
    "broker_down",
    "broker_filters",
)


def run(folder, seed, faults=FAULTS):
    """Returns how many of each flood's hours were reported as flagged or not wholly measured."""
    in_doubt = {}
    with Site(folder) as site:
        campaign = FloodCampaign(site, seed)
        for fault in campaign.chance.sample(faults, len(faults)):
            campaign.turn_to(fault)
            in_doubt[fault] = campaign.hours_in_doubt(getattr(campaign, fault)())
        site.stop(campaign.daemon)
    return in_doubt
