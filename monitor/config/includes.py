"""`include`: the files that a configuration is made of."""

import os
import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from monitor.base.errors import InputError
from monitor.base.text import read_text
from monitor.config.document import Table, expand, parse
from monitor.config.secrets import Variables
from monitor.config.section import lower_keys

MAX_FILE_BYTES = 16 * 2**20
MAX_TOTAL_BYTES = 32 * 2**20
MAX_FILES = 60_000
MAX_DEPTH = 5
MAX_SEARCHED = 500_000


class Source(NamedTuple):
    path: Path
    data: Table
    guessed_code_page: bool


def read_one(path: Path, draft: str | None = None) -> tuple[Source, int]:
    """The file, with its outermost keys in lower case, and its length."""
    text, guessed = read_text(path, MAX_FILE_BYTES) if draft is None else (draft, False)
    try:
        return Source(path, lower_keys(parse(text, guessed_code_page=guessed)), guessed), len(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_all(path: Path, drafts: Mapping[Path, str]) -> Iterator[Source]:
    """The main file, then each that it includes. A draft stands in for what is on the disk."""
    return _Reader(drafts, Variables(path)).read(path, ())


class _Reader:
    def __init__(self, drafts: Mapping[Path, str], variables: Variables) -> None:
        self._drafts = drafts
        self._variables = variables
        self._includers: dict[str, tuple[Path, ...]] = {}
        self._size = 0
        self._searched = 0

    def read(self, path: Path, includers: tuple[Path, ...]) -> Iterator[Source]:
        self._admit(path, includers)
        source, size = read_one(path, self._drafts.get(path))
        self._size += size
        if self._size > MAX_TOTAL_BYTES:
            raise InputError(
                f"{includers[-1]}: include: with {path} the files pass the limit of {MAX_TOTAL_BYTES // 2**20} MiB "
                "in all; move what stations share into templates"
            )
        try:
            patterns = _patterns(expand(source.data.pop("include", []), ("include",), self._variables))
            included = [found for pattern in patterns for found in self._matches(path, pattern)]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        yield source
        for other in included:
            yield from self.read(other, (*includers, path))

    def _admit(self, path: Path, includers: tuple[Path, ...]) -> None:
        real = os.path.realpath(path)
        if real in self._includers and real in map(os.path.realpath, includers):
            problem = f"goes round in a circle ({' includes '.join(map(str, (*includers, path)))}); remove one"
        elif real in self._includers:
            problem = (
                f"{path} is included already, by {self._includers[real][-1]}; "
                "once is enough, as every file sees every template"
            )
        elif len(includers) > MAX_DEPTH:
            problem = f"files are nested more than {MAX_DEPTH} deep; include {path} from {includers[0]} instead"
        elif len(self._includers) >= MAX_FILES:
            problem = f"more than the limit of {MAX_FILES:,} files; put several stations in each"
        else:
            self._includers[real] = includers
            return
        raise InputError(f"{includers[-1]}: include: {problem}")

    def _matches(self, includer: Path, pattern: str) -> list[Path]:
        parts = Path(os.path.expanduser(pattern)).parts  # noqa: PTH111 (Path's can raise.)
        paths = [includer.parent]
        try:
            for number, part in enumerate(parts, 1):
                if _is_wild(part):
                    paths = [found for folder in paths for found in self._search(folder, part, number < len(parts))]
                else:
                    paths = [folder / part for folder in paths]
            if _is_wild(pattern):
                paths = [path for path in paths if os.path.lexists(path) and not _same(path, includer)]
            for path in paths:
                if path.is_dir():
                    raise InputError(f'include: {path} is a folder; name the files in it, as in "{path.name}/*.toml"')
                if not path.is_file():
                    fault = "is not an ordinary file" if path.exists() else "does not exist"
                    raise InputError(f"include: {path} {fault}; paths start at the folder of this file")
        except OSError as error:
            raise InputError(
                f"include: {error.filename} cannot be read ({error.strerror}); check the path and its permissions"
            ) from None
        if not paths:
            raise InputError(
                f"include: {pattern!r} matches no file from {includer.absolute().parent}; correct it, or remove it"
            )
        return paths

    def _search(self, folder: Path, part: str, wants_folders: bool) -> list[Path]:
        """The names in a folder that match. `glob` would skip an unreadable folder, and its stations, in silence."""
        wanted = part.lower().replace("[", "[[]")
        found = []
        try:
            entries = os.scandir(folder)
        except (FileNotFoundError, NotADirectoryError):
            return []
        with entries:
            for entry in entries:
                self._searched += 1
                if self._searched > MAX_SEARCHED:
                    raise InputError(f"include: searches more than {MAX_SEARCHED:,} names; name a smaller folder")
                # Editors and macOS leave hidden files beside those that they save.
                shown = not entry.name.startswith(".") and fnmatchcase(entry.name.lower(), wanted)
                if shown and (entry.is_dir() or not wants_folders):
                    found.append(entry.name)
        return [folder / name for name in sorted(found)]


def _same(path: Path, other: Path) -> bool:
    return path.name == other.name and os.path.realpath(path) == os.path.realpath(other)


def _is_wild(text: str) -> bool:
    return "*" in text or "?" in text


def _patterns(value: object) -> list[str]:
    patterns = [value] if isinstance(value, str) else value
    if not isinstance(patterns, list) or not all(isinstance(each, str) and each.strip() for each in patterns):
        raise InputError('include: must be a list of paths in quotes, such as include = ["stations/*.toml"]')
    for pattern in patterns:
        if re.search(r"[\\\x00-\x1f]", pattern):
            raise InputError(f"include: {pattern!r} is not a path here; write it with /, as in stations/*.toml")
        if "**" in pattern:
            raise InputError(f"include: {pattern!r} has **, which is not supported; write */*.toml for each level")
    return patterns
