"""A connection to a PostgreSQL server that never waits for ever, and what its errors mean."""

import math
import re
import time
from collections.abc import Iterator
from typing import Any, cast

import psycopg
from psycopg.adapt import Dumper, Loader
from psycopg.pq import Format
from sqlalchemy import Connection

from monitor.store.engine.address import Server
from monitor.store.engine.errors import StoreError, StoreLocked, StoreUnreachable

_OLDEST_VERSION = 13
_CONNECT_S = 10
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


class Unanswered(psycopg.OperationalError):
    pass


class Link(psycopg.Connection[Any]):
    """Keepalives notice a dead network, but not a server that has hung, so each answer has a time limit too."""

    timeout_s: float | None = None
    session: tuple[int, str]  # The server's process and when it began, as a number alone may be given out again.

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        began_s, limit_s = time.monotonic(), timeout or self.timeout_s
        try:
            return super().wait(gen, interval, limit_s)
        except Exception:
            if limit_s is None or time.monotonic() - began_s < limit_s:
                raise
            self.close()
            raise Unanswered(f"no answer in {limit_s:g} s") from None

    def end_session(self, session: tuple[int, str]) -> bool:
        """End one that this process gave up, and that may still hold locks. True once it is gone."""
        ending = f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid = %s AND {_BEGAN} = %s"
        for _ in range(100):
            if not self.execute(ending, session).fetchall():
                return True
            time.sleep(0.01)
        return False


_BEGAN = "extract(epoch FROM backend_start)::text"


class _WholeNumber(Loader):
    """The sum of integers is a `numeric`, where SQLite gives an integer."""

    def load(self, data: Any) -> int | float:
        text = bytes(data)
        return int(text) if text.lstrip(b"-").isdigit() else float(text)


class Packed(bytes):
    """A parameter that is in the server's binary form already. The statement gives its type."""


class _AsPacked(Dumper):
    format = Format.BINARY

    def dump(self, obj: Packed) -> bytes:
        return bytes(obj)


def connect(server: Server) -> Link:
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
    link = Link.connect(autocommit=True, **options, **server.settings, **server.secrets)  # type: ignore[arg-type]
    try:
        link.timeout_s = server.timeout_s
        link.adapters.register_loader("numeric", _WholeNumber)
        link.adapters.register_dumper(Packed, _AsPacked)
        _require_fit(server, link)
        link.execute(
            "SELECT set_config(name, value, false) FROM unnest(%s::text[], %s::text[]) AS wanted (name, value) "
            "WHERE current_setting(name, true) IS NOT NULL UNION ALL "
            "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'",
            (list(session), list(session.values())),
        )
        (link.session,) = link.execute(f"SELECT pid, {_BEGAN} FROM pg_stat_get_activity(pg_backend_pid())")
    except BaseException:
        link.close()
        raise
    return link


def _require_fit(server: Server, link: Link) -> None:
    if link.info.server_version < _OLDEST_VERSION * 10_000:
        raise StoreError(f"the server of {server} is too old; weirmon needs PostgreSQL {_OLDEST_VERSION} or later")
    if (encoding := link.info.parameter_status("server_encoding")) != "UTF8":
        raise StoreError(
            f"the store {server} keeps text as {encoding}, which cannot hold every name and note; "
            "create it with `createdb --encoding UTF8 --template template0`"
        )


def server_warnings(server: Server, locks: int) -> Iterator[str]:
    """What is amiss with a server that is to hold so many locks."""
    safeguards = ("fsync", "full_page_writes")
    names = (*safeguards, "max_locks_per_transaction", "max_connections")
    try:
        with connect(server) as link:
            ((*values, locks_each, connections),) = link.execute(
                f"SELECT {', '.join(['current_setting(%s)'] * 4)}", names
            )
    except psycopg.Error as error:
        yield str(explained(server, error))
        return
    for name in (name for name, value in zip(safeguards, values, strict=True) if value != "on"):
        yield f"the store's server has {name} = off, so a power cut there can lose what was acknowledged; turn it on"
    if locks > (room := int(locks_each) * int(connections)):
        yield (
            f"each station takes a lock on the store's server, which is sure of only {room:,}; "
            f"raise its max_locks_per_transaction to {math.ceil(2 * locks / int(connections))}"
        )


def cause_of(error: psycopg.Error) -> str:
    text = error.diag.message_primary or str(error).partition("\n")[0]
    return " ".join(text.rpartition("failed: ")[2].removeprefix("FATAL:").split())


def explained(server: Server, error: psycopg.Error) -> StoreError:
    cause, code = cause_of(error), error.sqlstate or ""
    kind, remedy = _MEANINGS.get(code) or _MEANINGS.get(code[:2]) or (StoreError, "see the server's log")
    if isinstance(error, Unanswered):
        kind, remedy = StoreUnreachable, "check the server and the network, or raise [store] timeout"
    elif not code and isinstance(error, psycopg.OperationalError):
        refusals = ((StoreError, remedy) for words, remedy in _REFUSALS.items() if re.search(words, cause))
        kind, remedy = next(refusals, (StoreUnreachable, "check that the server is running and can be reached"))
    return kind(f"the store {server} cannot be used ({cause}): {remedy}")


def link_of(connection: Connection) -> Link:
    return cast(Link, connection.connection.driver_connection)
