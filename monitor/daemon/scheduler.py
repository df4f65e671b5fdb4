"""Runs the daemon's periodic jobs on APScheduler, at intervals that a step of the system's clock does not move.

APScheduler sleeps by the monotonic clock, but keeps each job's next run as a time of day. After a step back it would
stall for as long as the step, and after a step forward it would list every run that it seems to have missed. So each
job's deadline is kept by the monotonic clock, and becomes a time of day only when the scheduler looks at it.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from apscheduler.executors.pool import BasePoolExecutor
from apscheduler.jobstores.memory import MemoryJobStore
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

# APScheduler would log every run, and every run that is skipped because the one before it still lasts.
logging.getLogger("apscheduler").setLevel(logging.ERROR)


@contextmanager
def running(jobs: Iterable[tuple[Callable[[], None], float]]) -> Iterator[None]:
    """Call each function at once, and then every so many seconds. No function is called while it still runs."""
    scheduler = BackgroundScheduler(
        jobstores={"default": _MonotonicJobStore()},
        executors={"default": _DaemonThreadExecutor()},
        job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None},
        timezone=UTC,
    )
    for function, every_s in jobs:
        scheduler.add_job(function, _MonotonicTrigger(every_s))
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown(wait=False)


class _MonotonicTrigger(BaseTrigger):  # type: ignore[misc]
    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self._due_s = time.monotonic()

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        now_s = time.monotonic()
        if previous_fire_time:  # The job is being run.
            self._due_s = now_s + self._every_s
        return now + timedelta(seconds=self._due_s - now_s)


class _MonotonicJobStore(MemoryJobStore):  # type: ignore[misc]
    def get_due_jobs(self, now: datetime) -> Any:
        self._refresh(now)
        return super().get_due_jobs(now)

    def get_next_run_time(self) -> Any:
        self._refresh(datetime.now(UTC))
        return super().get_next_run_time()

    def _refresh(self, now: datetime) -> None:
        for job in self.get_all_jobs():
            job.next_run_time = job.trigger.get_next_fire_time(None, now)
            self.update_job(job)


class _DaemonThreads(Executor):
    """A thread for each call. The standard pool would keep the process from ending while a backup lasts."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future = Future[Any]()
        threading.Thread(target=lambda: future.set_result(function(*args, **kwargs)), name="job", daemon=True).start()
        return future


class _DaemonThreadExecutor(BasePoolExecutor):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(_DaemonThreads())
