"""A connection to a PostgreSQL server that never waits for ever, and what its errors mean."""

import math
import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import psycopg
from psycopg.adapt import Loader
from sqlalchemy import Connection

from monitor.store.engine.address import Server
from monitor.store.engine.errors import StoreError, StoreLocked, StoreUnreachable

_OLDEST_VERSION = 13
_CONNECT_S = 10
_SESSION_START = "extract(epoch FROM backend_start)::text"
_SESSION = {
    # Every query here has an index made for it. Without these, a plan made while a table was new would scan all of it.
    "enable_seqscan": "off",
    "enable_bitmapscan": "off",
    "jit": "off",
    "extra_float_digits": "3",
    "statement_timeout": "0",
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
}
# A refusal comes with no code, only words. One in another language counts as an outage, and is shown as such.
_REFUSALS = {
    "authentication failed|no password supplied": "check the user and the password in [store]",
    'role ".*" (does not exist|is not permitted)': "create the user, or correct it in [store] url",
    'database ".*" does not exist': "create it with `createdb --owner USER NAME`, or correct [store] url",
    "pg_hba|permission denied for": "ask the server's administrator to let this user in from this computer",
    "certificate|does not support SSL|invalid .* value": "check the options in [store] url",
}
# By SQLSTATE, or by its class.
_MEANINGS: dict[str, tuple[type[StoreError], str]] = {
    "55P03": (StoreLocked, "another program holds a lock in it; end that program's transaction"),
    "40": (StoreLocked, "two writers got in each other's way; try again"),
    "53100": (StoreError, "free some space on the server's disk"),
    "53200": (StoreError, "raise max_locks_per_transaction on the server, which needs a lock for each station"),
    "42501": (StoreError, "make this user the owner of the database"),
    "3F000": (StoreError, "make this user the owner of the database"),
    "42P01": (StoreError, "its tables are gone or not yet made; start weirmon again"),
    "25006": (StoreUnreachable, "it is read-only; point [store] url at the primary server"),
    "57": (StoreUnreachable, "check that the server is running"),
    "08": (StoreUnreachable, "check the server and the network"),
}


class ReplyTimeout(psycopg.OperationalError):
    """The server did not answer in time, and the connection was closed."""


class SessionId(NamedTuple):
    """Identifies a session on the server. A process id alone may be given out again."""

    pid: int
    started: str


class TimedConnection(psycopg.Connection[Any]):
    """A connection with a time limit on each answer. Keepalives notice a dead network, but not a hung server."""

    timeout_s: float | None = None
    session: SessionId

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        """psycopg waits for every answer here. It documents neither this method nor any other client-side timeout.

        So pyproject.toml pins its minor version, and tests/test_pinned_libraries.py fails if the method moves.
        """
        began_s = time.monotonic()
        limit_s = timeout or self.timeout_s
        try:
            return super().wait(gen, interval, limit_s)
        except Exception:
            if limit_s is None or time.monotonic() - began_s < limit_s:
                raise
            self.close()
            raise ReplyTimeout(f"no answer in {limit_s:g} s") from None

    def end_session(self, session: SessionId) -> bool:
        """End a session that this process abandoned, and that may still hold locks. True once it is gone."""
        terminate = f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid = %s AND {_SESSION_START} = %s"
        for _ in range(100):
            if not self.execute(terminate, session).fetchall():
                return True
            time.sleep(0.01)
        return False


class _WholeNumber(Loader):
    """Loads a `numeric`, such as a sum of integers, as the int or float that SQLite would give."""

    def load(self, data: Any) -> int | float:
        text = bytes(data)
        return int(text) if text.lstrip(b"-").isdigit() else float(text)


def connect(server: Server) -> TimedConnection:
    probe_s = max(math.ceil(server.timeout_s / 6), 1)
    options: dict[str, Any] = {
        "application_name": "weirmon",
        "client_encoding": "UTF8",
        "connect_timeout": math.ceil(min(server.timeout_s, _CONNECT_S)),
        "keepalives_idle": 3 * probe_s,
        "keepalives_interval": probe_s,
        "keepalives_count": 3,
        "tcp_user_timeout": 6000 * probe_s,
    }
    # The server frees the locks of a client that vanished only when its own keepalives fail.
    session = _SESSION | {f"tcp_{key}": str(value) for key, value in options.items() if key.startswith("keepalives")}
    session["tcp_user_timeout"] = str(options["tcp_user_timeout"])
    if "," in server.settings.get("host", ""):
        options["target_session_attrs"] = "read-write"
    connection = TimedConnection.connect(autocommit=True, **options, **server.settings, **server.secrets)  # type: ignore[arg-type]
    try:
        connection.timeout_s = server.timeout_s
        connection.adapters.register_loader("numeric", _WholeNumber)
        _require_supported(server, connection)
        connection.execute(
            "SELECT set_config(name, value, false) FROM unnest(%s::text[], %s::text[]) AS wanted (name, value) "
            "WHERE current_setting(name, true) IS NOT NULL UNION ALL "
            "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'",
            (list(session), list(session.values())),
        )
        (row,) = connection.execute(f"SELECT pid, {_SESSION_START} FROM pg_stat_get_activity(pg_backend_pid())")
        connection.session = SessionId(*row)
    except BaseException:
        connection.close()
        raise
    return connection


def _require_supported(server: Server, connection: TimedConnection) -> None:
    if connection.info.server_version < _OLDEST_VERSION * 10_000:
        raise StoreError(f"the server of {server} is too old; weirmon needs PostgreSQL {_OLDEST_VERSION} or later")
    encoding = connection.info.parameter_status("server_encoding")
    if encoding != "UTF8":
        raise StoreError(
            f"the store {server} keeps text as {encoding}, which cannot hold every name and note; "
            "create it with `createdb --encoding UTF8 --template template0`"
        )


def server_warnings(server: Server, locks: int) -> Iterator[str]:
    """Each setting that makes the server unsafe, or too small for so many locks, with its remedy."""
    names = ["fsync", "full_page_writes", "max_locks_per_transaction", "max_connections"]
    try:
        with connect(server) as connection:
            settings = dict(connection.execute("SELECT name, setting FROM pg_settings WHERE name = ANY(%s)", [names]))
    except psycopg.Error as error:
        yield str(to_store_error(server, error))
        return
    for name in ("fsync", "full_page_writes"):
        if settings[name] != "on":
            yield (
                f"the store's server has {name} = off, so a power cut there can lose what was acknowledged; turn it on"
            )
    connections = int(settings["max_connections"])
    room = int(settings["max_locks_per_transaction"]) * connections
    if locks > room:
        yield (
            f"each station takes a lock on the store's server, which is sure of only {room:,}; "
            f"raise its max_locks_per_transaction to {math.ceil(2 * locks / connections)}"
        )


def cause_of(error: psycopg.Error) -> str:
    """The server's or libpq's own words, on one line."""
    text = error.diag.message_primary or str(error).partition("\n")[0]
    return " ".join(text.rpartition("failed: ")[2].removeprefix("FATAL:").split())


def to_store_error(server: Server, error: psycopg.Error) -> StoreError:
    cause = cause_of(error)
    kind, remedy = _meaning(error, cause)
    return kind(f"the store {server} cannot be used ({cause}): {remedy}")


def _meaning(error: psycopg.Error, cause: str) -> tuple[type[StoreError], str]:
    if isinstance(error, ReplyTimeout):
        return StoreUnreachable, "check the server and the network, or raise [store] timeout"
    code = error.sqlstate or ""
    if code or not isinstance(error, psycopg.OperationalError):
        return _MEANINGS.get(code) or _MEANINGS.get(code[:2]) or (StoreError, "see the server's log")
    for words, remedy in _REFUSALS.items():
        if re.search(words, cause):
            return StoreError, remedy
    return StoreUnreachable, "check that the server is running and can be reached"


def driver_connection(connection: Connection) -> TimedConnection:
    return cast(TimedConnection, connection.connection.driver_connection)
