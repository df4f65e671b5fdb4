"""Summaries, reports and backups. The last run of each is stored, so one that was missed happens once."""

import logging
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from apscheduler.triggers.cron import CronTrigger
from sqlalchemy import select

from monitor.alerting import messages
from monitor.base.errors import WeirmonError
from monitor.clock.times import HOUR_US, SECOND_US, now_us, to_datetime, to_us
from monitor.config.schedule import ReportSection, ScheduleSection
from monitor.config.site import Config
from monitor.history.backup import DRAFT_PREFIX
from monitor.outputs.schedule.heartbeat import Heartbeat
from monitor.outputs.schedule.summary import summary
from monitor.queries.reader import SiteReader
from monitor.store import outbox, properties, schema
from monitor.store.database import Store
from monitor.store.engine.address import folder_of, stem_of
from monitor.store.engine.errors import StoreError
from monitor.store.engine.locks import Locks
from monitor.store.outbox import Notice

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 20.0
_LONGEST_RUN_S = 4 * 3600
_DAYS: dict[str, dict[str, Any]] = {
    "daily": {},
    "weekly": {"day_of_week": "mon"},
    "month": {"day": 1},
    "year": {"month": 1, "day": 1},
}


class _Chore(NamedTuple):
    name: str
    every: str
    run: Callable[[int], Notice | None]


class Chores(threading.Thread):
    def __init__(self, config: Config, section: ScheduleSection, config_path: Path, claim: Callable[[], bool]) -> None:
        super().__init__(daemon=True)
        self._config, self._section, self._config_path, self._claim = config, section, config_path, claim
        self._folder = section.folder_in(folder_of(config.store.url))
        self._stopping = threading.Event()
        self._chores = [
            _Chore(f"{each.kind} report of {each.station} by {each.every}", each.every, partial(self._report, each))
            for each in section.reports
        ]
        if section.backup:
            self._chores.insert(0, _Chore("backup", section.backup, self._back_up))
        if section.summary:
            self._chores.insert(0, _Chore("summary", section.summary, self._summary))

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        with closing(Store(self._config.store.url)) as store:
            while not self._stopping.is_set():
                with suppress(StoreError):  # The daemon reports it.
                    if self._claim():
                        self.run_due(store, now_us())
                self._stopping.wait(_LOOK_EVERY_S)

    def run_due(self, store: Store, time_us: int) -> None:
        with store.reading() as connection:
            stored = {row.name: row.value for row in connection.execute(select(schema.properties))}
        for chore in self._chores:
            key, notice = f"last {chore.name}", None
            last_us = int(stored[key]) if key in stored else None
            # A last run far ahead was dated by a wrong clock, and must not put off all the rest.
            if last_us is not None and last_us < time_us + 48 * HOUR_US:
                due_us = last_us
                while (next_us := self._next_us(chore, due_us)) <= time_us:
                    due_us = next_us
                if due_us == last_us:
                    continue
                notice = self._attempt(chore, due_us)
            if self._stopping.is_set():  # It may have been cut short, and then runs again at the next start.
                return
            with store.writing() as connection:
                properties.put(connection, key, str(time_us))
                if notice:
                    chosen = self._section.notify
                    outbox.add(connection, self._config.notify if chosen is None else chosen, notice, time_us)

    def _next_us(self, chore: _Chore, last_us: int) -> int:
        at, zone = self._section.at, self._config.zone
        trigger = CronTrigger(hour=at.hour, minute=at.minute, timezone=zone, **_DAYS[chore.every])
        last = to_datetime(last_us, zone)
        due = trigger.get_next_fire_time(None, to_datetime(last_us + SECOND_US, zone))
        if due.fold and due.date() == last.date():  # The repeated hour of autumn.
            due = trigger.get_next_fire_time(None, to_datetime(to_us(due) + SECOND_US, zone))
        return to_us(due)

    def _attempt(self, chore: _Chore, time_us: int) -> Notice | None:
        try:
            notice = chore.run(time_us)
        except StoreError:
            raise
        except (WeirmonError, OSError, subprocess.SubprocessError) as error:
            log.error("the scheduled %s failed: %s", chore.name, error)
            heading = messages.title(f"Failed: the scheduled {chore.name}", self._config.site.name)
            return Notice(heading, messages.sentence(str(error)), "warning", time_us)
        log.info("made the scheduled %s", chore.name)
        return notice

    def _summary(self, time_us: int) -> Notice:
        with closing(SiteReader(self._config)) as reader:
            return summary(self._config, reader, 1 if self._section.summary == "daily" else 7, time_us)

    def _command(self, *args: str | Path) -> None:
        """In a process of its own, so that its memory is given back."""
        self._folder.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-P", "-m", "monitor", *args, "-c", self._config_path]
        done = subprocess.run(command, capture_output=True, text=True, timeout=_LONGEST_RUN_S, check=False)
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2].removeprefix("weirmon: ")
            raise WeirmonError(cause or f"it ended with code {done.returncode}")

    def _back_up(self, time_us: int) -> None:
        stem = f"{stem_of(self._config.store.url)}-backup-"
        newest = self._folder / f"{stem}{to_datetime(time_us, self._config.zone):%Y-%m-%d}.db"
        for draft in self._folder.glob(f"{DRAFT_PREFIX}*"):  # A power cut leaves one behind.
            if time.time() - draft.stat().st_mtime > _LONGEST_RUN_S:
                shutil.rmtree(draft)
        if not newest.exists():
            self._command("backup", newest.absolute())
        own = [path for path in self._folder.glob("*-????-??-??.db") if path.name[:-13] == stem and path != newest]
        for path in sorted(own, reverse=True)[self._section.backups_kept - 1 :]:
            path.unlink()

    def _report(self, report: ReportSection, time_us: int) -> None:
        today = to_datetime(time_us, self._config.zone).date()
        label = f"{today.year - 1}" if report.every == "year" else f"{today.replace(day=1) - timedelta(1):%Y-%m}"
        path = self._folder / f"{report.station}-{report.kind}-{label}.html"
        self._command(
            "report", report.station, "--kind", report.kind, f"--{report.every}", label, "-o", path.absolute()
        )


def threads(
    config: Config, config_path: Path, locks: Locks, is_logging: Callable[[], bool]
) -> Iterator[Chores | Heartbeat]:
    if section := config.schedule:
        yield Chores(config, section, config_path, partial(locks.try_lead, "schedule"))
        if section.heartbeat:
            yield Heartbeat(section.heartbeat, section.heartbeat_every_s, is_logging)
