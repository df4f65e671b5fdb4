"""[web]: where the dashboard listens, and who may use it."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from typing import Annotated, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, SecretStr, field_validator, model_validator

from monitor.base.errors import InputError, ParameterError
from monitor.config import passwords
from monitor.config.section import Section, one_of
from monitor.model.actor import UNNAMED

ROLES = ("viewer", "operator")
MAX_USERS = 1000
_OPENS = (
    "opens the dashboard to other computers, which needs a `password` or a `token` in [web], "
    "or a user (`weirmon user add NAME`)"
)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return ip_address(self.host).is_loopback


def parse_address(text: object, example_port: int = 8080) -> Address:
    """Read `host:port`. A port alone means this computer only.

    >>> parse_address("localhost:80"), str(parse_address("[::1]:80")), str(parse_address(8080))
    (Address(host='127.0.0.1', port=80), '[::1]:80', '127.0.0.1:8080')
    """
    match = re.fullmatch(r"(?:http://)?(?:(?:\[(.+)\]|([^:]*)):)?([0-9]{1,5})/?", str(text).strip().lower())
    try:
        if not match or int(match[3]) > 65535:
            raise ValueError
        host = match[1] or match[2] or "localhost"
        return Address(str(ip_address("127.0.0.1" if host == "localhost" else host)), int(match[3]))
    except ValueError:
        raise InputError(
            f'must be an IP address and a port: "127.0.0.1:{example_port}" for this computer only, '
            f'"0.0.0.0:{example_port}" for the network'
        ) from None


def _host_name(text: object) -> str:
    name = str(text).strip().lower().rstrip(".")
    if not re.fullmatch(r"[a-z0-9_][a-z0-9_.-]{0,252}", name):
        raise InputError(f'{name[:60]!r} is not a host name; give the name alone, such as "flow.example.org"')
    return name


def _public_url(text: object) -> str:
    """It goes into every notice, so it has no room for a secret. The complaint does not repeat it either.

    >>> _public_url("HTTPS://Flow.example.org:8443/"), _public_url("")
    ('https://flow.example.org:8443', '')
    """
    url = text.strip().lower() if isinstance(text, str) else "?"
    match = re.fullmatch(r"https?://(?:[a-z0-9_][a-z0-9_.-]{0,252}|\[[0-9a-f:]{2,39}\])(?::([0-9]{1,5}))?/?", url)
    with suppress(ValueError):
        if not url or (match and 0 < int(match[1] or 80) < 65536 and urlsplit(url).hostname not in ("0.0.0.0", "::")):
            return url.rstrip("/")
    raise InputError(
        'must be the address that people open, such as "https://flow.example.org", '
        'with no path, name or password in it; or "" for notices with no link'
    )


def _ip_address(text: object) -> str:
    try:
        return str(ip_address(str(text).strip()))
    except ValueError:
        raise InputError('must be the IP address from which the proxy connects, such as "127.0.0.1"') from None


def user_name(text: object) -> str:
    """A name as the record shows it. It has no colon, at which Basic authentication ends a name."""
    name = unicodedata.normalize("NFC", " ".join(str(text).split()))
    is_spelt_well = all(unicodedata.category(letter)[0] in "LMN" or letter in " .-_@'’" for letter in name)
    if not (is_spelt_well and name[:1].isalnum() and len(name) <= 64):
        raise InputError(
            f"{name[:70]!r} cannot be a user's name; "
            "start with a letter or a digit, and use up to 64 letters, digits, spaces and . - _ @ '"
        )
    if name_key(name) == UNNAMED:
        raise InputError(f"{name!r} is what the record calls a person with no name; choose another")
    return name


def name_key(name: str) -> str:
    """What is the same however a keyboard gives a name.

    >>> name_key(" ZOË  O’Neill "), name_key("İpek Işık") == name_key("ipek IŞIK")
    ("zoë o'neill", True)
    """
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).upper().casefold())
    return " ".join(folded.replace("’", "'").replace("i\u0307", "i").split())


def _secret(check: Callable[[str], None]) -> AfterValidator:
    def validate(secret: SecretStr) -> SecretStr:
        check(secret.get_secret_value())
        return secret

    return AfterValidator(validate)


class UserSection(Section):
    role: Annotated[str, one_of(*ROLES)] = "viewer"
    password: Annotated[SecretStr, _secret(passwords.check_stored_password)] | None = None
    token: Annotated[SecretStr, _secret(passwords.check_stored_token)] | None = None

    @model_validator(mode="after")
    def _has_a_secret(self) -> Self:
        if self.password is None and self.token is None:
            raise ParameterError("password", "is missing; set it with `weirmon user password NAME`")
        return self


class WebSection(Section):
    listen: Annotated[Address, PlainValidator(parse_address)] = Address("127.0.0.1", 8080)
    password: Annotated[SecretStr, _secret(passwords.check_plain_password)] | None = None
    token: Annotated[SecretStr, _secret(passwords.check_plain_token)] | None = None
    users: Annotated[dict[Annotated[str, PlainValidator(user_name)], UserSection], Field(max_length=MAX_USERS)] = {}
    hosts: Annotated[list[Annotated[str, PlainValidator(_host_name)]], Field(max_length=100)] = []
    proxy: Annotated[str, PlainValidator(_ip_address)] | None = None
    url: Annotated[str, PlainValidator(_public_url)] | None = None
    banner: Annotated[str, Field(max_length=200)] = ""

    @property
    def shared_secrets(self) -> list[str]:
        """The password and the token that belong to no user."""
        return [secret.get_secret_value() for secret in (self.password, self.token) if secret is not None]

    @property
    def needs_sign_in(self) -> bool:
        return bool(self.users or self.shared_secrets)

    def listening_on(self, address: Address) -> Self:
        if not (address.is_loopback or self.needs_sign_in):
            raise InputError(_OPENS)
        return self.model_copy(update={"listen": address})

    @field_validator("users", mode="before")
    @classmethod
    def _names_differ(cls, users: object) -> object:
        seen: dict[str, str] = {}
        for name in users if isinstance(users, dict) else ():
            if (other := seen.setdefault(name_key(name), name)) != name:
                raise InputError(f"{other[:70]!r} and {name[:70]!r} are one name on the sign-in page; rename one")
        return users

    @model_validator(mode="after")
    def _tokens_differ(self) -> Self:
        owners = dict.fromkeys(map(passwords.hash_token, self.shared_secrets), "[web] itself")
        for name, user in self.users.items():
            if user.token:
                owner = owners.setdefault(passwords.token_hash_of(user.token.get_secret_value()), name)
                if owner != name:
                    raise ParameterError("users", f"the token of {name} is also a secret of {owner}; give each its own")
        return self

    @model_validator(mode="after")
    def _is_guarded_if_open(self) -> Self:
        for key, opens in (("listen", not self.listen.is_loopback), ("hosts", self.hosts), ("proxy", self.proxy)):
            if opens and not self.needs_sign_in:
                raise ParameterError(key, _OPENS)
        return self
