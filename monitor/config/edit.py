"""Write configuration files: never half way, and never one that does not load."""

import contextlib
import fcntl
import os
import tempfile
import tomllib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from monitor.base.errors import InputError
from monitor.base.text import read_text, unreadable
from monitor.config import secrets
from monitor.config.document import Table, toml_key, with_plain_spaces
from monitor.config.includes import MAX_FILE_BYTES
from monitor.config.load import Loaded, load, load_web
from monitor.config.section import lower_keys


def set_sensor_key(loaded: Loaded, station: str, key: str, value: str) -> None:
    """Change one value in the station's own file, never in a template. Keep every comment and the kind of line end."""

    def change(document: Any) -> Any:
        table = document[_spelt_in(document, "stations")][station]
        if sensor := _spelt_in(table, "sensor"):
            table[sensor][_spelt_in(table[sensor], key) or key] = value
        elif isinstance(document, tomlkit.TOMLDocument):
            table["sensor"] = tomlkit.inline_table().add(key, value)
        else:
            table["sensor"] = {key: value}
        return document

    path = loaded.station_files[station]
    text = _edited(path, change, f'set {key} = "{value}" for the sensor of {station}')
    write(path, text, line_end(path), loaded.path)


def set_broker_keys(path: Path, keys: dict[str, str]) -> None:
    """Set keys of [mqtt] in the main file."""

    write(path, with_keys(path, "mqtt", keys), line_end(path))


def with_keys(path: Path, table: str, keys: dict[str, str]) -> str:
    """The file's text, with these keys set in one of its outermost tables."""

    def change(document: Any) -> Any:
        heading = _spelt_in(document, table) or table
        if heading not in document:
            document[heading] = {}
        for key, value in keys.items():
            document[heading][_spelt_in(document[heading], key) or key] = value
        return document

    return _edited(path, change, f"set {' and '.join(tomlkit.dumps(keys).splitlines())} under [{table}]")


def without_recipients(path: Path, names: Collection[str]) -> str:
    """The file's text, without the tables of these recipients."""

    def change(document: Any) -> Any:
        heading = _spelt_in(document, "notify")
        for name in names:
            del document[heading][name]
        if not document[heading]:
            del document[heading]
        return document

    return _edited(path, change, f"change {' and '.join(names)} under [notify]")


def _edited(path: Path, change: Callable[[Any], Any], by_hand: str) -> str:
    before = with_plain_spaces(read_text(path, MAX_FILE_BYTES).content)
    # Among dotted keys and split tables, tomlkit can put a key under the wrong heading.
    try:
        after = _with_comments_of(before, tomlkit.dumps(change(tomlkit.parse(before))))
        is_right = tomllib.loads(after) == change(tomllib.loads(before))
    except (ValueError, KeyError, TOMLKitError):
        is_right = False
    if not is_right:
        raise InputError(f"{path} could not be edited safely; {by_hand} by hand")
    return after


def add_user(path: Path, name: str, keys: dict[str, str]) -> None:
    """Add a user to the main file. `keys` are the role, and the hashes from `config/passwords.py`."""
    with _locked(path):
        _, web = load_web(path)
        name = web.new_name(name)
        heading = f"[web.users.{toml_key(name)}]" if web.exists else f"[web]\n\n[web.users.{toml_key(name)}]"
        _edit_users(path, lambda users: users.update({name: keys}), appended=f"\n{heading}\n{tomlkit.dumps(keys)}")


def set_user_key(path: Path, name: str, key: str, value: str) -> None:
    def change(users: Any) -> None:
        users[name][_spelt_in(users[name], key) or key] = value

    with _locked(path):
        name = load_web(path)[1].find(name).name
        _edit_users(path, change)


def remove_user(path: Path, name: str) -> None:
    with _locked(path):
        _, web = load_web(path)
        name = web.find(name).name
        web.require_removable(name)
        _edit_users(path, lambda users: users.pop(name))


def _edit_users(path: Path, change: Callable[[Any], object], appended: str = "") -> None:
    """Write the first draft that says what it should, and nothing else.

    The rest of the file keeps its meaning, so it is not loaded, and its secrets need not be in the environment.
    """
    before = with_plain_spaces(read_text(path, MAX_FILE_BYTES).content)
    wanted = tomllib.loads(before)
    change(_users_in(wanted))

    def extended() -> str:  # tomlkit would put a new table between the next heading and the comment above that.
        return before.rstrip("\n") + "\n" + appended

    def edited() -> str:
        document = tomlkit.parse(before)
        change(_users_in(document))
        return _with_comments_of(before, tomlkit.dumps(document))

    def with_heading() -> str:  # The last user's heading may have been all that turned the dashboard on.
        return f"{edited()}\n[web]\n"

    for draft in (extended, edited, with_heading):
        with contextlib.suppress(ValueError, KeyError, TOMLKitError):
            after = draft()
            if _meaning(tomllib.loads(after)) == _meaning(wanted):
                break
    else:
        raise InputError(f"{path} could not be edited safely; give each user a [web.users.NAME] heading, and try again")
    _replace(path, after, line_end(path))


def _meaning(document: Table) -> Table:
    """The same however [web] is spelt, and whether its table of users is empty or missing."""
    tables = lower_keys(document)
    return tables | {"web": {"users": {}} | lower_keys(tables["web"])}


def _users_in(document: Any) -> Any:
    """The table of users, which is made if there is none."""
    table = document
    for name in ("web", "users"):
        key = _spelt_in(table, name) or name
        if key not in table:
            table[key] = {}
        table = table[key]
    return table


def _with_comments_of(before: str, after: str) -> str:
    """Put back the lines of comment that went with a table. tomlkit counts those above the next heading as its own."""
    old = before.splitlines(keepends=True)
    new = after.splitlines(keepends=True)
    lost = Counter(old) - Counter(new)
    if not any(line.lstrip().startswith("#") for line in lost):  # Comparing a fleet's file takes long.
        return after
    lines = []
    for kind, old_from, old_to, new_from, new_to in SequenceMatcher(None, old, new).get_opcodes():
        lines += new[new_from:new_to]
        for line in old[old_from:old_to] if kind != "equal" else ():
            if lost[line] and line.lstrip().startswith("#"):
                lost[line] -= 1
                lines.append(line)
    return "".join(lines)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Make another command that edits the users wait, or one of the two changes would be lost."""
    descriptor = os.open(path.resolve().parent, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # Not every network disk can lock a folder.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _spelt_in(table: Any, name: str) -> str | None:
    return next((str(own) for own in table if own.lower() == name), None)


def line_end(path: Path) -> str:
    return "\r\n" if b"\r" in path.read_bytes() else "\n"


def write(path: Path, text: str, newline: str = "\n", main: Path | None = None) -> None:
    """Replace a file in one step, if the result loads. `main` is the file that includes this one, if any does."""
    load(main or path, connects=False, drafts={path: text})
    _replace(path, text, newline)


@contextlib.contextmanager
def adding_secrets(config: Path, new: Mapping[str, str]) -> Iterator[None]:
    """Store secrets before the configuration that needs them is written, and take them out again if that fails."""
    if not new:
        yield
        return
    path = secrets.file_for(config)
    try:
        before = path.read_bytes() if path.exists() else None
    except OSError as error:
        raise unreadable(path, error) from None
    kept = before.rstrip(b"\n") + b"\n" if before else b""
    _replace_bytes(path, kept + "".join(secrets.line(*each) for each in new.items()).encode(), 0o600)
    try:
        yield
    except BaseException:
        if before is None:
            path.unlink()
        else:
            _replace_bytes(path, before)
        raise


def _replace(path: Path, text: str, newline: str) -> None:
    _replace_bytes(path, text.replace("\n", newline).encode())


def _replace_bytes(path: Path, content: bytes, mode: int | None = None) -> None:
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".weirmon-") as folder:
            draft = Path(folder) / path.name
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                # The file may hold a password, and be readable only by the daemon's user.
                status = path.stat()
                draft.chmod(status.st_mode)
                with contextlib.suppress(PermissionError):
                    os.chown(draft, status.st_uid, status.st_gid)
            if mode is not None:
                draft.chmod(mode)
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}); use sudo, or name another file with -c"
        ) from None
