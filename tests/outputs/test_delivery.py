"""What reaches a real webhook from the outbox. One millimetre of head is one litre a second."""

import itertools
import re
import time

import pytest
from apprise.plugins.custom_json import NotifyJSON
from pydantic import SecretStr

from monitor.outputs.notify import delivery, pacing
from monitor.outputs.notify.bundles import next_bundle
from monitor.outputs.notify.delivery import DeliveryThread
from monitor.outputs.notify.mailbox import Mailbox
from monitor.outputs.notify.sender import Sender
from monitor.store.outbox import RAISED, Notice, Queued
from tests.support.bench import T0, sample
from tests.support.harness import FILE_SENSOR, LINEAR, alarm, free_port, station, wait_for
from tests.support.recipients import webhook

OWNER = "pi"
MANY = [f"n{number}" for number in range(40)]


class Depot:
    """Stations with an alarm `high`, and one recipient."""

    def __init__(self, bench, names, status=lambda post: 200):
        self._bench = bench
        self.port = free_port()
        self._url = f"json://127.0.0.1:{self.port}"
        high = alarm("high", when="flow > 20 L/s", severity="critical", max_per_hour=100)
        text = "".join(
            station(FILE_SENSOR + '\nspike = "0 mm"', LINEAR, high.replace(".s.", f'."{name}".'), name=f'"{name}"')
            for name in names
        )
        bench.open(f'[notify.ops]\nurl = "{self._url}"\n{text}').recorder.notifier.owner = OWNER
        self.posts = bench.enter_context(webhook(self.port, status)) if status else None
        self._thread = None

    def reads(self, head, *names):
        self._bench.recorder.commit([(name, sample(time.time() - T0, head)) for name in names], {})
        if self._thread:
            self._thread.wake()

    def deliver(self):
        mailbox = Mailbox("ops", lambda: OWNER, lambda: True)
        self._thread = DeliveryThread(mailbox, Sender("ops", SecretStr(self._url)), self._bench.store, "")
        self._thread.start()
        self._bench.callback(self._thread.join)
        self._bench.callback(self._thread.stop)

    def titles(self, count):
        wait_for(lambda: len(self.posts) >= count)
        return [post["title"] for post in self.posts]

    def wait_until_all_is_sent(self):
        wait_for(lambda: not self._bench.query("SELECT id FROM outbox"))


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 0.005)
    monkeypatch.setattr(NotifyJSON, "request_rate_per_sec", 0)


@pytest.mark.parametrize("code", [400, 403, 500])
def test_refused_notices_block_no_later_one_and_are_still_tried(bench, code):
    disliked = {"a", "b"}
    depot = Depot(bench, "abc", lambda post: code if disliked & set(re.findall(r"at (\w)\b", str(post))) else 200)
    for name in "ab":
        depot.reads(30, name)
    depot.reads(0, "a")
    depot.deliver()
    time.sleep(0.2)
    depot.reads(30, "c")
    assert depot.titles(1) == ["CRITICAL: high at c"]
    depot.reads(0, "c")
    assert depot.titles(2)[1] == "Cleared: high at c"
    disliked.clear()
    depot.reads(0, "b")
    depot.wait_until_all_is_sent()
    assert len(depot.posts) == 6


def test_a_recipient_that_takes_only_ascii_hears_of_every_flood(bench):
    depot = Depot(bench, ["Süd"], lambda post: 200 if (post["title"] + post["message"]).isascii() else 400)
    depot.reads(30, "Süd")
    depot.deliver()
    assert depot.titles(1) == ["CRITICAL: high at Sud"]


def test_an_all_clear_that_comes_after_the_next_flood_says_that_it_is_superseded(bench):
    is_picky = [True]
    depot = Depot(bench, "a", lambda post: 400 if is_picky and "Cleared" in post["title"] else 200)
    for head in (30, 0, 40):
        depot.reads(head, "a")
    depot.deliver()
    assert depot.titles(2) == ["CRITICAL: high at a"] * 2
    is_picky.clear()
    assert depot.titles(3)[2] == "Superseded, Cleared: high at a"


def test_a_group_that_is_refused_for_one_station_goes_station_by_station(bench):
    depot = Depot(bench, ["bad", "b", "c"], lambda post: 400 if "bad" in post["message"] + post["title"] else 200)
    depot.reads(30, "bad", "b", "c")
    depot.deliver()
    assert sorted(depot.titles(2)) == ["CRITICAL: high at b", "CRITICAL: high at c"]


def test_a_short_fault_of_the_recipient_changes_neither_order_nor_text(bench):
    codes = itertools.chain([503] * 3, itertools.repeat(200))
    depot = Depot(bench, "äb", lambda post: next(codes))
    for head, name in ((30, "ä"), (0, "ä"), (30, "b")):
        depot.reads(head, name)
    depot.deliver()
    assert depot.titles(3) == ["CRITICAL: high at ä", "Cleared: high at ä", "CRITICAL: high at b"]


@pytest.mark.both_engines
def test_floods_that_come_together_are_one_notice_that_names_each_and_so_are_their_ends(bench):
    depot = Depot(bench, MANY)
    depot.deliver()
    depot.reads(30, *MANY)
    depot.wait_until_all_is_sent()
    depot.reads(0, *MANY)
    depot.wait_until_all_is_sent()
    assert depot.titles(2) == ["CRITICAL: high at 40 stations", "Cleared: high at 40 stations"]
    assert [post["type"] for post in depot.posts] == ["failure", "success"]
    assert all(post["message"].startswith(f"high at {', '.join(MANY)}.") for post in depot.posts)
    assert [step["action"] for step in bench.ask("alarms", "--steps")] == ["sent"] * 80


@pytest.mark.parametrize("is_over", [False, True])
def test_floods_are_split_so_that_a_short_message_cuts_no_name_off(bench, monkeypatch, is_over):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", 160)
    depot = Depot(bench, MANY)
    depot.reads(30, *MANY)
    if is_over:
        depot.reads(0, *MANY)
    depot.deliver()
    depot.wait_until_all_is_sent()
    shown = " ".join(f"{post['title']}\n{post['message']}"[:160] for post in depot.posts)
    assert set(re.findall(r"\bn\d+\b", shown)) == set(MANY) and 1 < len(depot.posts) <= 4


def test_stations_that_fall_silent_one_by_one_make_few_messages_and_delay_no_flood(clock):
    def row(number, name, tone):
        notice = Notice("", "No reading.", tone, 0, number, None, RAISED, f"n{number}", name, "the field unit north")
        return Queued(number, 0, notice)

    paced, queue, sent = pacing.Pacing(), [], []
    for clock["s"] in range(1300):
        if clock["s"] % 9 == 0 and clock["s"] < 900:
            queue.append(row(clock["s"] + 1, "silent", "warning"))
        if clock["s"] == 500:
            queue.append(row(5000, "high", "warning"))
        if ready := paced.ready(queue):
            notice, rows = next_bundle(ready, "", 0)
            paced.sent(rows)
            sent.append((clock["s"], notice, rows))
            queue = [each for each in queue if each not in rows]
    assert not queue and len(sent) <= 12
    assert [time_s for time_s, _, rows in sent if rows[0].notice.name == "high"] == [500]
    _, last, rows = sent[-1]
    assert last.title == f"WARNING: silent at {len(rows)} stations"
    assert last.body.startswith("All are read through the field unit north. At n")
