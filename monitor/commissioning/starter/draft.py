"""What `init` is going to write: a new configuration or a change to one, and its secrets."""

import json
import os
import re
import signal
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from monitor.base.errors import InputError
from monitor.base.text import read_text
from monitor.config import edit, secrets
from monitor.config.document import Table, expand, parse, toml_key
from monitor.config.includes import MAX_FILE_BYTES
from monitor.config.load import load
from monitor.config.site import Config
from monitor.config.station import StationSection

Block = Sequence[str]  # The lines of one table.


def line(key: str, value: object, comment: str = "") -> str:
    return commented(f"{key} = {json.dumps(value, ensure_ascii=False)}", comment)


def commented(text: str, comment: str) -> str:
    return f"{text:33} # {comment}" if comment else text


def unused_name(wanted: str, taken: Iterable[str]) -> str:
    """The name, with a number if it needs one.

    >>> unused_name("a", ["b"]), unused_name("a", ["a", "a-2"])
    ('a', 'a-3')
    """
    names = set(taken)
    candidates = (wanted, *(f"{wanted}-{number}" for number in range(2, len(names) + 2)))
    return next(name for name in candidates if name not in names)


@dataclass(frozen=True)
class Draft:
    path: Path
    existing: Config | None = None
    blocks: tuple[Block, ...] = ()
    new_secrets: Mapping[str, str] = field(default_factory=dict)
    edited_text: str | None = None  # In place of the file's own, above the blocks.

    @property
    def changes_anything(self) -> bool:
        return bool(self.blocks) or self.edited_text is not None

    @property
    def is_for_service(self) -> bool:
        return self.path.absolute() == secrets.SERVICE_PATH

    @property
    def stations(self) -> Mapping[str, StationSection]:
        """Those that the file has already."""
        return self.existing.stations if self.existing else {}

    @property
    def variables(self) -> secrets.Variables:
        return secrets.Variables(self.path, self.new_secrets)

    def expanded(self, text: str) -> str:
        """The text with the value of each ${NAME} in it."""
        try:
            return str(expand(text, (), self.variables))
        except InputError as error:
            raise InputError(str(error).removeprefix(": ")) from None

    def secret_from(self, answer: str) -> str:
        """An answer of ${NAME} alone stands for that variable, so a script need not put a secret in its options."""
        return self.expanded(answer) if re.fullmatch(r"\$\{\w+\}", answer) else answer

    def own_heading(self, name: str) -> str | None:
        """How the file spells one of its outermost keys, if it has it."""
        return next((key for key in parse(self._present_text()) if key.lower() == name), None)

    def own_table(self, name: str) -> Table:
        """One of the file's outermost tables, as it is written."""
        table: Table = parse(self._present_text()).get(self.own_heading(name) or name, {})
        return table

    def heading(self, outermost: str, name: str) -> str:
        return f"{self.own_heading(outermost) or outermost}.{toml_key(name)}"

    def station_table(self, name: str) -> str:
        return self.heading("stations", name)

    def with_text(self, text: str) -> Self:
        return replace(self, edited_text=text)

    def adding(self, *blocks: Block) -> Self:
        return replace(self, blocks=(*self.blocks, *blocks))

    def keeping_secret(self, wanted_name: str, value: str) -> tuple[Self, str]:
        """A draft with the secret, and what stands for it in the configuration. No stored secret is ever changed."""
        stem = re.sub(r"\W", "_", wanted_name.upper(), flags=re.ASCII)
        variables = self.variables
        name = stem
        number = 1
        while variables.get(name) is not None:
            number += 1
            name = f"{stem}_{number}"
        secrets.line(name, value)
        return replace(self, new_secrets={**self.new_secrets, name: value}), f"${{{name}}}"

    def config(self, connects: bool = False) -> Config:
        return load(self.path, connects=connects, drafts={self.path: self._text()}, new_secrets=self.new_secrets).config

    def write(self) -> None:
        """Write the secrets and the configuration, or neither."""
        if not self.existing and os.path.lexists(self.path):
            raise InputError(f"{self.path} has appeared meanwhile, and was left as it is")
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            with edit.adding_secrets(self.path, self.new_secrets):
                edit.write(self.path, self._text(), edit.line_end(self.path) if self.existing else "\n")
        finally:
            signal.signal(signal.SIGINT, handler)

    def _present_text(self) -> str:
        if self.edited_text is not None:
            return self.edited_text
        return read_text(self.path, MAX_FILE_BYTES).content if self.existing else ""

    def _text(self) -> str:
        parts = (self._present_text().rstrip("\n"), *("\n".join(block) for block in self.blocks))
        return "\n\n".join(filter(None, parts)) + "\n"
