"""Seeded faults against the real daemon, while a storm comes over MQTT and a tide over a serial line.

`run` returns the figures, and raises AssertionError if anything was lost, doubled or invented.
"""

import contextlib
import json
import os
import random
import resource
import signal
import sys
import threading
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np

from monitor.simulator.storm import PIPE_CREST_M, Storm, pipe_level_m
from tests.support.bench import T0, Bench
from tests.support.harness import SEPARATOR, TIMED_MQTT, Site, alarm, epoch, frame, kill, station, wait_for

FAULTS = ("broker restart", "unplugged port", "full disk", "locked store", "clock step")
STORM, STEP_S = Storm(seconds=6000), 10
STORM_STATION = station(
    TIMED_MQTT, extra=SEPARATOR + alarm("high", when="flow > 4 L/s", clear="flow < 3.5 L/s", for_="30 s")
)
FRAME_EVERY_S, MESSAGE_EVERY_S, MAX_GAP_S = 0.05, 0.01, 1.0
SENSOR_HEIGHT_MM = 1000
# A litre a second for each millimetre, so that the true volume is a sum.
TIDE = 'type = "power-law"\ncoefficient = 1\nexponent = 1\nhead_unit = "mm"\nflow_unit = "L/s"'
TIDE_ALARM = alarm("high", when="level > 400 mm", clear="level < 300 mm").replace("stations.s.", "stations.wired.")


def tide_mm(number):
    """Up and down by a millimetre a frame, so that a reading's value says which frame it was."""
    return 100 + abs((number + 600) % 1200 - 600)


class Campaign:
    def __init__(self, site, seed):
        self.site, self.chance = site, random.Random(seed)
        self.broker = site.broker(
            f"allow_anonymous true\npersistence true\npersistence_location {site.folder}/", quiet=True
        )
        self.terminal, self.line_lock = site.terminal(), threading.Lock()
        sensor = self.terminal.sensor(keys=f'height = "{SENSOR_HEIGHT_MM} mm"\nspike = "0 mm"')
        site.configure(STORM_STATION + station(sensor, TIDE, TIDE_ALARM, f'max_gap = "{MAX_GAP_S} s"', "wired"))
        self.messages, self.frames_s, self.done, self.tally = [], [], threading.Event(), Counter()
        self.set_clock(-3 * 86400)

    def start(self, *ready):
        environment = os.environ | {"PI_CLOCK": str(self.site.folder / "clock")}
        self.daemon = self.site.start(
            *ready, program=[sys.executable, "-m", "tests.support.pi"], env=environment, cwd=Path(__file__).parents[2]
        )

    def set_clock(self, error_s):
        (draft := self.site.folder / "clock.new").write_text(str(error_s))
        draft.replace(self.site.folder / "clock")

    def publish(self):
        """One at a time: after a restart of the broker paho may send out of order, and a late reading is no alarm."""
        taken = threading.Semaphore(0)

        def prepare(client):
            client.reconnect_delay_set(1, 1)
            client.on_publish = lambda *_: taken.release()

        with self.broker.publisher(prepare) as client:
            while not self.done.wait(MESSAGE_EVERY_S):
                seconds = STEP_S * len(self.messages)
                head_mm = round(1000 * (pipe_level_m(STORM.flow_m3s(seconds % STORM.seconds)) - PIPE_CREST_M), 2)
                self.messages.append((seconds, head_mm))
                client.publish("t", json.dumps({"ts": T0 + seconds, "head": head_mm}), 1)
                assert taken.acquire(timeout=60)
            wait_for(lambda: self.count("s") >= len(self.messages), 90)

    def stream(self):
        while not self.done.wait(FRAME_EVERY_S):
            self.frames_s.append(time.time())
            with self.line_lock, contextlib.suppress(OSError):  # Unplugged, or nobody has read it for long.
                if self.terminal.is_plugged_in:
                    os.set_blocking(self.terminal.line, False)
                self.terminal.write(frame(SENSOR_HEIGHT_MM - tide_mm(len(self.frames_s) - 1)))

    def count(self, name):
        return self.site.query(f"SELECT reading_count FROM stations WHERE name = '{name}'")[0][0]

    def kill(self):
        query = "SELECT station_id, raw, count(*) FROM readings GROUP BY 1, 2"
        committed = Counter({row[:2]: row[2] for row in self.site.query(query)})
        assert self.daemon.poll() is None, self.site.log()
        kill(self.daemon)
        assert committed <= Counter({row[:2]: row[2] for row in self.site.query(query)}), "a committed reading is gone"
        self.tally["kill -9"] += 1
        # Most are left to get to work, as a kill during the imports shows little.
        self.start(*["recording"] * (self.chance.random() < 0.85))
        time.sleep(self.chance.uniform(0, 0.6))

    @contextlib.contextmanager
    def fault(self, kind):
        self.tally[kind] += 1
        with contextlib.ExitStack() as undo:
            if kind == "broker restart":
                self.broker.stop(signal.SIGTERM)
                undo.callback(self.broker.start)
            elif kind == "unplugged port":
                with self.line_lock:
                    self.terminal.unplug()
                undo.callback(self.terminal.plug_in)
            elif kind == "full disk":  # The kernel refuses its every write to a file.
                resource.prlimit(self.daemon.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
                undo.callback(
                    lambda: resource.prlimit(self.daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
                )
            elif kind == "locked store":
                undo.enter_context(self.site.store_locked())
            else:
                self.set_clock(
                    self.chance.choice([-1, 1]) * self.chance.choice([7, 3600, 400 * 86400]) * self.chance.uniform(1, 2)
                )
            yield

    def play(self, kills, faults):
        self.start("subscribed", "is open")
        threads = [threading.Thread(target=job) for job in (self.publish, self.stream)]
        for thread in threads:
            thread.start()
        plan = ["kill"] * kills + list(FAULTS) * faults
        self.chance.shuffle(plan)
        try:
            for kind in plan:
                if kind == "kill":
                    self.kill()
                    continue
                with self.fault(kind):
                    time.sleep(self.chance.uniform(0.3, 1.5))
                    if kind != "locked store" and self.chance.random() < 0.3:
                        self.kill()
            before = self.count("wired")
            wait_for(lambda: self.count("wired") > before + 5 and len(self.messages) * STEP_S > STORM.seconds)
            self.set_clock(0)
        finally:
            self.done.set()
            for thread in threads:
                thread.join()
        wait_for(self.clock_is_put_right)
        self.daemon.terminate()
        assert self.daemon.wait(30) == 0

    def clock_is_put_right(self):
        ((document,),) = self.site.query("SELECT value FROM properties WHERE name LIKE 'clock of %'")
        return not json.loads(document)["reckoning"][-1] and not json.loads(document)["moves"]

    def check_storm(self, folder):
        with Bench(folder) as undisturbed, Bench(self.site.folder) as disturbed:
            undisturbed.open(STORM_STATION).feed(*self.messages)
            assert disturbed.command("export", "s") == undisturbed.command("export", "s")
            for command in (("events", "s"), ("totals", "s", "--by", "hour")):
                assert disturbed.ask(*command) == undisturbed.ask(*command) != []
            alarms = [each for each in disturbed.ask("alarms") if each["station"] == "s"]
            expected = undisturbed.ask("alarms")
            assert alarms == expected != [], [
                each for each in alarms + expected if (each in alarms) != (each in expected)
            ]
            bypasses = [e for e in disturbed.ask("events", "s") if e["kind"] == "bypass" and e["end"]]
        errors = [abs(event["volume_m3"] / STORM.volume_m3(0.003) - 1) for event in bypasses]
        assert errors and max(errors) < 0.01
        return {
            "MQTT readings": len(self.messages),
            "their alarms": len(alarms),
            "worst bypass volume error": max(errors),
        }

    def check_tide(self):
        with Bench(self.site.folder) as bench:
            stored = [json.loads(line) for line in bench.command("export", "wired", "--format", "jsonl").splitlines()]
            gaps = [(epoch(e["start"]), epoch(e["end"])) for e in bench.ask("events", "wired") if e["kind"] == "gap"]
            volume_m3 = sum(total["volume_m3"] or 0 for total in bench.ask("totals", "wired", "--by", "day"))
            alarms = [each for each in bench.ask("alarms") if each["station"] == "wired"]
        frames_s, times_s = np.array(self.frames_s), [epoch(reading["time"]) for reading in stored]
        numbers = []
        for time_s, reading in zip(times_s, stored, strict=True):
            # The earliest unused frame with its value among those sent just before it. The clock is good to 1 s.
            first, last = frames_s.searchsorted([time_s - 5, time_s + 1])
            unused = range(max(first, numbers[-1] + 1 if numbers else 0), last)
            matching = [number for number in unused if tide_mm(number) == SENSOR_HEIGHT_MM - reading["raw"]]
            assert matching, f"{reading} is doubled, invented or misdated"
            numbers.append(matching[0])
        steps = list(pairwise(times_s))
        assert gaps == [(start, end) for start, end in steps if end - start > MAX_GAP_S] != []
        tide_m3s = np.array([tide_mm(number) for number in range(len(frames_s))]) / 1000
        true_m3 = sum(
            (end - start) * np.interp((start + end) / 2, frames_s, tide_m3s) for start, end in set(steps) - set(gaps)
        )
        assert abs(volume_m3 / true_m3 - 1) < 0.02
        for name in {each["name"] for each in alarms}:
            for earlier, later in pairwise(each for each in alarms if each["name"] == name):
                assert earlier["cleared"] and epoch(earlier["cleared"]) <= epoch(later["raised"]), "raised twice"
        assert sum(each["name"] == "high" for each in alarms) <= (len(frames_s) + 900) // 1200
        figures = {"serial frames sent": len(frames_s), "stored": len(stored), "gaps": len(gaps)}
        return figures | {"serial volume error": abs(volume_m3 / true_m3 - 1)}


def run(folder, kills, faults, seed):
    for name in ("site", "undisturbed"):
        (folder / name).mkdir()
    with Site(folder / "site") as site:
        campaign = Campaign(site, seed)
        campaign.play(kills, faults)
        assert site.query("PRAGMA integrity_check") == [("ok",)]
        return dict(campaign.tally) | campaign.check_storm(folder / "undisturbed") | campaign.check_tide()
