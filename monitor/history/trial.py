"""Dry runs that do the real work, on a temporary copy of the periods that it touches."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from monitor.base.memory import temporary_folder
from monitor.clock.periods import Span
from monitor.history.jobs import Job
from monitor.store import excerpt
from monitor.store.database import Store
from monitor.store.engine.address import Address


@contextmanager
def job_for(address: Address, dry_run: bool, names: Iterable[str], spans: Sequence[Span]) -> Iterator[Job]:
    """A job on the store, or in a dry run on a copy of these stations' periods."""
    if not dry_run:
        with closing(Job(address)) as job:
            yield job
        return
    with (
        tempfile.TemporaryDirectory(prefix="weirmon-", dir=temporary_folder()) as folder,
        closing(Job(Path(folder) / "trial.db")) as job,
    ):
        with closing(Store(address)) as store:
            if store.revision() is not None:
                store.migrate()
                with store.reading(no_timeout=True) as source, job.store.writing() as target:
                    excerpt.copy(source, target, names, spans)
        yield job
