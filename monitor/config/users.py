"""The dashboard's users as the main file has them. Nothing else is loaded, so no secret need be in the environment."""

from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from monitor.base.errors import InputError, suggest
from monitor.config import passwords
from monitor.config.document import Table, dotted, expand
from monitor.config.secrets import Variables
from monitor.config.section import lower_keys, spelt
from monitor.config.web import MAX_USERS, Address, WebSection, name_key, parse_address, user_name

_SECRETS = ("password", "token")


class WrittenUser(NamedTuple):
    """Of each secret, this has only how it is kept: hashed, plain or in the environment."""

    name: str
    role: str
    password: str | None
    token: str | None


class WrittenWeb:
    """[web] with each ${NAME} left as it is. A faulty user does not stop it being read, and so can be put right."""

    def __init__(self, path: Path, main: Table) -> None:
        self._path = path
        self.exists = "web" in main
        self._table = self._as_table(main.get("web", {}), "web")
        users = self._table.get("users", {})
        if not isinstance(users, dict):
            raise InputError(f"{path}: web.users: must be a table: a [web.users.NAME] heading with keys below it")
        self._users = {name: self._as_table(keys, "web", "users", name) for name, keys in users.items()}

    def _as_table(self, value: object, *place: str) -> Table:
        try:
            return lower_keys(value)
        except InputError as error:
            raise InputError(f"{self._path}: {dotted(place)}: {error}") from None

    @property
    def users(self) -> list[WrittenUser]:
        return [
            WrittenUser(name, spelt(keys.get("role", "viewer")), *(_how_kept(keys.get(key)) for key in _SECRETS))
            for name, keys in self._users.items()
        ]

    @property
    def listen(self) -> Address:
        own = {key: value for key, value in self._table.items() if key == "listen"}
        written = expand(own, ("web",), Variables(self._path))
        return parse_address(written["listen"]) if written else WebSection().listen

    @property
    def has_shared_secret(self) -> bool:
        return any(key in self._table for key in _SECRETS)

    @property
    def needs_sign_in(self) -> bool:
        return self.has_shared_secret or bool(self._users)

    @property
    def plain_secrets(self) -> list[str]:
        """The keys whose value could be read from the file and used as it is."""
        shared = [("web", key) for key in _SECRETS if _how_kept(self._table.get(key)) in ("plain", "hashed")]
        of_users = [
            ("web", "users", name, key)
            for name, keys in self._users.items()
            for key in _SECRETS
            if _how_kept(keys.get(key)) == "plain"
        ]
        return [dotted(place) for place in (*shared, *of_users)]

    def find(self, name: str) -> WrittenUser:
        alike = [user for user in self.users if name_key(user.name) == name_key(name)]
        if not alike:
            hint = suggest(name, self._users) if self._users else "add one with `weirmon user add NAME`"
            raise InputError(f"{self._path} has no user {name[:70]!r}; {hint}")
        return next((user for user in alike if user.name == name), alike[0])

    def new_name(self, name: str) -> str:
        """The name as it will be written, if another user can be added under it."""
        name = user_name(name)
        for other in self._users:
            if name_key(other) == name_key(name):
                raise InputError(f"{other} is a user already; `weirmon user password`, `token` and `role` change one")
        if len(self._users) >= MAX_USERS:
            raise InputError(f"{self._path} has the limit of {MAX_USERS:,} users; remove one first")
        return name

    def is_last_guard(self, name: str) -> bool:
        """Whether nobody would need to sign in without this user."""
        return not self.has_shared_secret and list(self._users) == [name]

    def require_removable(self, name: str) -> None:
        if not self.is_last_guard(name):
            return
        reach = {key: value for key, value in self._table.items() if key in ("listen", "hosts", "proxy")}
        try:
            WebSection.model_validate(expand(reach, ("web",), Variables(self._path)))
        except ValidationError:
            raise InputError(
                f"{name} is the last user of a dashboard that other computers can reach; "
                f"add another user first, or remove {' and '.join(reach)} from [web]"
            ) from None


def _how_kept(secret: object) -> str | None:
    if secret is None:
        return None
    if "${" in str(secret):
        return "environment"
    return "hashed" if passwords.looks_hashed(str(secret)) else "plain"
