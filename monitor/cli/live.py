"""A station's raw values as they come, for `probe` and `zero`."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import closing

from monitor.base.errors import InputError
from monitor.clock.times import EARLIEST_US, now_us
from monitor.commissioning import listen
from monitor.config.site import Config
from monitor.model.batch import Batch, batch_of, batch_of_samples
from monitor.model.setup import DatedSetup, Setup, Timeline
from monitor.queries.reader import SiteReader
from monitor.store.database import exists, locks_on


def show_troubles() -> None:
    """The adapters' own warnings say why nothing comes."""
    logging.basicConfig(stream=sys.stderr, level=logging.WARNING, format="%(message)s")


def _daemon_is_running(config: Config, name: str) -> bool:
    if not exists(config.store.url):
        return False
    with closing(locks_on(config.store.url)) as locks:
        return bool(locks.held([f"station {name}"]))


def _from_the_store(reader: SiteReader, name: str, seconds: float) -> Iterator[Batch]:
    next_us, deadline_s = now_us(), time.monotonic() + seconds
    while time.monotonic() < deadline_s:
        time.sleep(0.5)
        rows = [reading for reading, _ in reader.readings(name, next_us, now_us())]
        next_us = rows[-1].time_us + 1 if rows else next_us
        yield batch_of(rows)


def readings(config: Config, name: str, setup: Setup, seconds: float) -> Iterator[Batch]:
    """Rated under `setup`, a few times a second. Some batches are empty."""
    source = config.own_section(name).sensor.source
    if source == "file":
        raise InputError(f'{name!r} has source = "file", so there is no sensor to listen to')
    show_troubles()
    timeline = Timeline([DatedSetup(0, EARLIEST_US, setup)])
    with closing(SiteReader(config)) as reader:
        if source != "mqtt" and _daemon_is_running(config, name):
            if config.store.commit_every_s:
                raise InputError(
                    "the daemon has the port, and store.commit_every holds its readings back; stop it for this"
                )
            print("The daemon has the port, so these are its readings, one each interval.", file=sys.stderr)
            batches = _from_the_store(reader, name, seconds)
        else:
            batches = (batch_of_samples(samples) for samples in listen.samples(config, name, seconds))
        for batch in batches:
            batch["setup_id"] = 0
            reader.rate(timeline, batch)
            yield batch
