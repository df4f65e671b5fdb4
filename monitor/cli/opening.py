"""How the commands that only read get at the store."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.config.site import Config
    from monitor.queries.reader import SiteReader


@contextmanager
def open_reader(config_file: Path | None, station: str | None = None) -> Iterator[tuple["Config", "SiteReader"]]:
    from monitor.config.load import load
    from monitor.queries.reader import SiteReader

    config = load(config_file, connects=False).config
    with closing(SiteReader(config)) as reader:
        made = reader.corrections(station)[0] if station is not None else []
        if not reader.exists:
            print(
                f"There is no store at {config.store.url} yet; `weirmon run` or `import` starts one.", file=sys.stderr
            )
        if any(correction.next_us is not None for correction in made):
            print(
                f"Warning: a correction of {station} is unfinished. If it was stopped, run it again.", file=sys.stderr
            )
        yield config, reader
