"""Where a store is: a SQLite file, or a database on a PostgreSQL server."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from monitor.base.errors import InputError

_SECRETS = ("password", "sslpassword")
_FILES = ("passfile", "sslcert", "sslcrl", "sslkey", "sslrootcert")
_OPTIONS = (*_SECRETS, *_FILES, "host", "port", "user", "sslmode", "channel_binding", "gssencmode", "require_auth")
_SERVER = re.compile(
    r"postgres(?:ql)?(?:\+psycopg2?)?://(?:(?P<user>[^:/?#]*)(?::(?P<password>[^/?#]*))?@)?"
    r"(?P<hosts>[^@/?#]*)/(?P<dbname>[^@/?#]+)(?:\?(?P<query>[^@#]*))?",
    re.IGNORECASE,
)
_HOST = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.%-]*))(?::([0-9]{1,5}))?")
_MAX_URL_CHARACTERS = 4000
# No message quotes the address, since a slip in it can put the password in any of its parts.
_SERVER_FORM = (
    "must look like postgresql://user@host:5432/database; give a password that holds / ? # or % with the `password` key"
)


@dataclass(frozen=True)
class Server:
    """A PostgreSQL database. Its `str` and `repr` hold no secret."""

    name: str
    settings: dict[str, str]  # By libpq's names.
    folder: Path  # The configuration's.
    secrets: dict[str, str] = field(default_factory=dict, repr=False)
    timeout_s: float = 20.0

    def __str__(self) -> str:
        return self.name


Address = Path | Server


def folder_of(address: Address) -> Path:
    """Where the site's own files go. Under systemd, the configuration's folder cannot be written."""
    if isinstance(address, Path):
        return address.parent
    state_directories = os.environ.get("STATE_DIRECTORY", "").split(":")
    return Path(state_directories[0] or address.folder)


def stem_of(address: Address) -> str:
    """What the names of a store's backups begin with."""
    return re.sub(r"[^\w-]", "_", address.settings["dbname"]) if isinstance(address, Server) else address.stem


def parse(url: str, folder: Path) -> Address:
    """Read `[store] url`. Relative paths start at `folder`.

    >>> print(parse("postgresql://weirmon:secret@db.example:5433/flows?sslmode=require", Path()))
    postgresql://weirmon@db.example:5433/flows
    """
    if url.strip().lower().startswith("postgres"):
        return _server(url.strip(), folder)
    match = re.fullmatch(r"sqlite:///([^\0?]+)", url, re.IGNORECASE)
    if not match or match[1] == ":memory:":
        raise InputError(
            "must name a SQLite file or a PostgreSQL database: sqlite:///weirmon.db is beside this file, "
            "sqlite:////var/lib/weirmon/weirmon.db is a full path, and postgresql://user@host/database is on a server"
        )
    return folder / Path(match[1]).expanduser()


def _server(url: str, folder: Path) -> Server:
    match = _SERVER.fullmatch(url) if len(url) <= _MAX_URL_CHARACTERS else None
    if not match:
        raise InputError(_SERVER_FORM)
    given = {key: match[key] or "" for key in ("user", "password", "dbname")} | _hosts(match["hosts"])
    for pair in filter(None, (match["query"] or "").split("&")):
        key, equals, value = pair.partition("=")
        if key not in _OPTIONS or not equals:
            raise InputError(f"has an option after the ? that is not one of: {', '.join(sorted(_OPTIONS))}")
        given[key] = value
    settings = {key: unquote(value) for key, value in given.items() if value.strip(",")}
    if not all(value.isprintable() and "\ufffd" not in value for value in settings.values()):
        raise InputError(_SERVER_FORM)
    for key in _FILES:
        if settings.get(key, "system") != "system":
            settings[key] = str(folder / Path(settings[key]).expanduser())
    secrets = {key: settings.pop(key) for key in _SECRETS if key in settings}
    user = f"{settings['user']}@" if "user" in settings else ""
    name = f"postgresql://{user}{match['hosts'] or settings.get('host', '')}/{settings['dbname']}"
    return Server(name, settings, folder, secrets)


def _hosts(text: str) -> dict[str, str]:
    hosts = []
    ports = []
    for each in text.split(","):
        match = _HOST.fullmatch(each)
        if not match or not 0 < int(match[3] or 1) < 2**16:
            raise InputError(_SERVER_FORM)
        hosts.append(match[1] or match[2])
        ports.append(match[3] or "")
    return {"host": ",".join(hosts), "port": ",".join(ports)}
