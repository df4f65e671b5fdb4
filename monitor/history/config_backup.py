"""The configuration, with the files that it includes and names, as a zip file beside a backup.

It is a file of its own because it may hold passwords, while a copy of the store holds none and can be handed on.
"""

import os
import shutil
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from monitor.base.errors import InputError, WeirmonError
from monitor.config import includes
from monitor.config.document import expand
from monitor.config.load import Loaded
from monitor.config.secrets import Variables
from monitor.config.section import lower_keys
from monitor.history.backup import DRAFT_PREFIX, aside_name, take_access_of

SUFFIX = ".config.zip"
MAX_BYTES = 256 * 2**20
_MARK = b"weirmon configuration"
_ELSEWHERE = ".elsewhere"  # Holds, under their full paths, the files from outside the main file's folder.
_CERTIFICATES = ("ca_file", "cert_file")  # A private key stays on its computer.


class SavedFile(NamedTuple):
    path: Path  # Where it belongs.
    content: bytes
    mode: int
    is_elsewhere: bool  # Outside the configuration's folder, where a restore writes nothing.

    @property
    def differs(self) -> bool:
        with suppress(OSError):
            return not self.path.is_file() or self.path.read_bytes() != self.content
        return True


def beside(backup: Path) -> Path:
    return backup.with_name(backup.name.removesuffix(".db") + SUFFIX)


def save(loaded: Loaded, target: Path) -> int:
    """Write the zip file, which only its owner can read, whole or not at all. Returns its count of files."""
    folder = _full(loaded.path).parent
    paths = list(dict.fromkeys(map(_full, _files(loaded))))  # The main file is the first.
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=DRAFT_PREFIX) as drafts:
            draft = Path(drafts) / "draft.zip"
            with draft.open("wb") as file:
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                    archive.comment = _MARK
                    for path in paths:
                        is_inside = path.is_relative_to(folder)
                        archive.write(path, path.relative_to(folder) if is_inside else f"{_ELSEWHERE}{path}")
                file.flush()
                os.fsync(file.fileno())
            draft.chmod(0o600)
            draft.rename(target)
    except OSError as error:
        raise WeirmonError(f"{target} cannot be written ({error.strerror}: {error.filename})") from None
    return len(paths)


def _full(path: Path) -> Path:
    """With no `..` in it. A link keeps its own name, as the configuration gives that."""
    return Path(os.path.normpath(path.absolute()))


def _files(loaded: Loaded) -> Iterator[Path]:
    sources = list(includes.read_all(loaded.path, {}))
    yield from (source.path for source in sources)
    for section in loaded.config.stations.values():
        if rating := getattr(section.structure, "file", None):
            yield rating
    # These tables need the secrets in the environment, so they were not loaded.
    for name in ("mqtt", "forward", "hub"):
        table = sources[0].data.get(name)
        for key, value in lower_keys(table).items() if isinstance(table, dict) else ():
            if key in _CERTIFICATES:
                with suppress(InputError):
                    typed = expand(value, (name, key), Variables(loaded.path))
                    path = loaded.path.parent / Path(str(typed)).expanduser()
                    yield from [path] if path.is_file() else []


def read(source: Path, main: Path) -> list[SavedFile]:
    """The files of a zip that `save` wrote, placed as if its main file were `main`."""
    try:
        with zipfile.ZipFile(source) as archive:
            entries = archive.infolist()
            if archive.comment != _MARK or not entries:
                raise InputError(f"{source} was not written by `weirmon backup --with-config`; unpack it by hand")
            if sum(entry.file_size for entry in entries) > MAX_BYTES:
                raise InputError(f"{source} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
            files = [_placed(source, main, entry, archive.read(entry)) for entry in entries]
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError) as error:
        raise InputError(f"{source} is damaged ({error}), so nothing was changed; try an earlier backup") from None
    return [files[0]._replace(path=main), *files[1:]]


def _placed(source: Path, main: Path, entry: zipfile.ZipInfo, content: bytes) -> SavedFile:
    name = PurePosixPath(entry.filename)
    if name.is_absolute() or ".." in name.parts or not name.parts:
        raise InputError(f"{source} has a file named {entry.filename!a}, which no backup has; nothing was changed")
    is_elsewhere = name.parts[0] == _ELSEWHERE
    path = Path("/", *name.parts[1:]) if is_elsewhere else main.parent / name
    return SavedFile(path, content, stat.S_IMODE(entry.external_attr >> 16) & 0o666 | 0o600, is_elsewhere)


def restore(files: list[SavedFile]) -> list[Path]:
    """Write the files that differ, but for those elsewhere. Returns the copies that it kept of what was there."""
    kept = []
    for file in (each for each in files if each.differs and not each.is_elsewhere):
        path = file.path.resolve()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent, prefix=DRAFT_PREFIX) as drafts:
                draft = Path(drafts) / "draft"
                draft.write_bytes(file.content)
                take_access_of(files[0].path.parent, draft, file.mode)
                if path.exists():
                    take_access_of(path, draft, file.mode & path.stat().st_mode)
                    copy = Path(shutil.copy(path, Path(drafts) / "kept"))
                    take_access_of(path, copy)
                    kept.append(copy.rename(aside_name(path)))
                os.sync()
                draft.replace(path)
        except OSError as error:
            raise WeirmonError(f"{path} cannot be written ({error.strerror}); use sudo, and restore again") from None
    return kept
