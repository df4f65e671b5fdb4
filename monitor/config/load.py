"""From a path to a valid Config, or to one message that names the file, the key and the remedy."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from monitor.base.errors import InputError, suggest
from monitor.config import includes
from monitor.config.document import Table, dotted, expand
from monitor.config.errors import refusal
from monitor.config.interning import Interner, TooLarge
from monitor.config.secrets import SERVICE_PATH, Variables
from monitor.config.site import MAX_STATIONS, Config, MqttSection
from monitor.config.templates import Entry, Templates
from monitor.config.users import WrittenWeb

DEFAULT_PATHS = (Path("weirmon.toml"), SERVICE_PATH)
NAMED_GROUPS = ("stations", "templates", "notify", "relays")  # Only these may stand in an included file.


class Loaded(NamedTuple):
    path: Path
    config: Config
    station_files: dict[str, Path]
    guessed_code_page: list[Path]
    unused_templates: list[str]
    plain_secrets: list[str]  # The keys of [web] whose secrets are typed in the file.


def find_file(given: Path | None) -> Path:
    if chosen := given or os.environ.get("WEIRMON_CONFIG"):
        return Path(chosen)
    for path in DEFAULT_PATHS:
        if os.path.lexists(path):
            return path
    raise InputError(
        f"found neither {' nor '.join(map(str, DEFAULT_PATHS))}; name a file with -c, or write one with `weirmon init`"
    )


def load(
    given: Path | None,
    *,
    connects: bool = True,
    serves: bool = False,
    drafts: Mapping[Path, str] | None = None,
    new_secrets: Mapping[str, str] | None = None,
) -> Loaded:
    """Read the file and those that it includes, with `drafts` in place of some, and `new_secrets` as if stored.

    A command that connects to nothing does without the secrets in the environment, but for [web] if it `serves`.
    """
    path = find_file(given)
    variables = Variables(path, new_secrets)
    guessed = []
    data: Table = {}
    main: Table = {}
    entries: dict[str, dict[str, Entry]] = {group: {} for group in NAMED_GROUPS}
    for source in includes.read_all(path, drafts or {}):
        if source.path is path:
            main = source.data
        if source.guessed_code_page:
            guessed.append(source.path)
        try:
            _check_keys(source.data, source.path is path)
            own = expand(source.data if connects else _without_secrets(source.data, serves), (), variables)
            for group in NAMED_GROUPS:
                _collect(source.path, group, own.pop(group, {}), entries[group])
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from None
        data |= own
    templates = Templates(entries.pop("templates"), path)
    for group, named in entries.items():
        data[group] = {name: templates.apply(e) if group == "stations" else e.table for name, e in named.items()}
    try:
        config = Config.model_validate(data, context={"folder": path.absolute().parent, "interner": Interner()})
    except ValidationError as error:
        raise refusal(error, path, entries, templates) from None
    except TooLarge as error:
        raise InputError(f"{path}: stations: {error}") from None
    files = {name: entry.path for name, entry in entries["stations"].items()}
    plain_secrets = WrittenWeb(path, main).plain_secrets if config.web else []
    return Loaded(path, config, files, guessed, list(templates.unused), plain_secrets)


def load_web(given: Path | None) -> tuple[Path, WrittenWeb]:
    """The main file, and its [web] as it is written."""
    path = find_file(given)
    source, _ = includes.read_one(path)
    try:
        _check_keys(source.data, is_main=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return path, WrittenWeb(path, source.data)


def load_mqtt(given: Path | None, url: str | None) -> MqttSection:
    """The broker at this address, else the file's, which need hold no station yet; else the one on this computer."""
    table: object = {"url": url} if url else {}
    path = Path("--broker")
    if not url and (given or os.environ.get("WEIRMON_CONFIG") or any(map(os.path.lexists, DEFAULT_PATHS))):
        path = find_file(given)
        source, _ = includes.read_one(path)
        table = source.data.get("mqtt", {})
    try:
        return MqttSection.model_validate(
            table if url else expand(table, ("mqtt",), Variables(path)), context={"folder": path.absolute().parent}
        )
    except ValidationError as error:
        raise refusal(error, path, {}) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_keys(data: Table, is_main: bool) -> None:
    known = [*Config.model_fields, "templates", "include"]
    for key in data:
        if key not in known:
            raise InputError(f"{dotted((key,))}: unknown key; {suggest(key, known)}")
        if not is_main and key not in NAMED_GROUPS:
            raise InputError(f"{key}: belongs in the main file; an included one holds only {', '.join(NAMED_GROUPS)}")


def _collect(path: Path, group: str, tables: object, entries: dict[str, Entry]) -> None:
    if not isinstance(tables, dict):
        raise InputError(f"{group}: must be a table: a [{group}.NAME] heading with keys below it")
    for name, table in tables.items():
        if name == "include" and not isinstance(table, dict):
            raise InputError(f"{group}.include: belongs at the top of the file, above the first [heading]")
        if name in entries:
            raise InputError(f"{dotted((group, name))}: is also in {entries[name].path}; keep each in one file")
        entries[name] = Entry(path, group, name, table)
    if len(entries) > MAX_STATIONS:
        raise InputError(f"{group}: more than the limit of {MAX_STATIONS:,}; share them between several daemons")


def _without_secrets(data: Table, serves: bool) -> Table:
    unused = ("mqtt", "schedule") if serves else ("mqtt", "schedule", "web")
    kept = {key: value for key, value in data.items() if key not in unused}
    for table in ("forward", "hub"):
        if isinstance(kept.get(table), dict):
            kept[table] = {k: v for k, v in kept[table].items() if k.lower() not in MqttSection.model_fields}
    if isinstance(kept.get("notify"), dict):
        kept["notify"] = {name: {"url": ""} for name in kept["notify"]}
    return kept
