"""Periodic jobs, on clocks that the test moves. A job of 10 ms keeps the scheduler looking at the others."""

import subprocess
import sys
import threading
import time
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from monitor.daemon import scheduler
from tests.support.harness import wait_for

HOUR_S = 3600
YEAR_S = 365 * 24 * HOUR_S


@pytest.fixture
def clocks(monkeypatch):
    """`passed_s` moves both clocks on, and `step_s` only the time of day."""
    clocks = SimpleNamespace(passed_s=0, step_s=0)

    class SteppedDatetime(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(seconds=clocks.passed_s + clocks.step_s)

    monkeypatch.setattr("apscheduler.schedulers.base.datetime", SteppedDatetime)
    monkeypatch.setattr(scheduler, "datetime", SteppedDatetime)
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + clocks.passed_s))
    return clocks


class Counter:
    def __init__(self):
        self.runs = 0

    def run(self):
        self.runs += 1

    def wait_for_more(self):
        wanted = self.runs + 5
        wait_for(lambda: self.runs >= wanted)


@pytest.mark.parametrize("step_s", [-50 * YEAR_S, -HOUR_S, 2 * HOUR_S, 50 * YEAR_S])
def test_a_step_of_the_clock_moves_no_job_and_missed_runs_happen_once(clocks, step_s):
    hourly = Counter()
    frequent = Counter()

    def runs_after(**move):
        vars(clocks).update(move)
        frequent.wait_for_more()
        return hourly.runs

    with scheduler.running([(hourly.run, HOUR_S), (frequent.run, 0.01)]):
        assert runs_after() == 1
        assert runs_after(step_s=step_s) == 1
        assert runs_after(passed_s=HOUR_S - 120) == 1
        assert runs_after(passed_s=HOUR_S) == 2
        assert runs_after(passed_s=10 * HOUR_S) == 3


def test_a_slow_job_is_not_run_twice_at_once_and_holds_up_no_other():
    slow = Counter()
    frequent = Counter()
    finish = threading.Event()
    with scheduler.running([(lambda: slow.run() or finish.wait(), 0.01), (frequent.run, 0.01)]):
        frequent.wait_for_more()
        assert slow.runs == 1
        finish.set()
        slow.wait_for_more()


def test_a_job_that_hangs_does_not_keep_the_process_alive():
    script = (
        "import threading\nfrom monitor.daemon.scheduler import running\nbegan = threading.Event()\n"
        "with running([(lambda: began.set() or threading.Event().wait(), 1)]):\n    began.wait()"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0
