"""[web]: where the dashboard listens, and who may use it."""

import re
from ipaddress import ip_address
from typing import Annotated, NamedTuple, Self

from pydantic import Field, PlainValidator, SecretStr, model_validator

from monitor.base.errors import InputError, ParameterError
from monitor.config.section import Section

SHORTEST_PASSWORD = 8
SHORTEST_TOKEN = 16
LONGEST_SECRET = 1000


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return ip_address(self.host).is_loopback


def parse_address(text: object) -> Address:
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
            'must be an IP address and a port: "127.0.0.1:8080" for this computer only, "0.0.0.0:8080" for the network'
        ) from None


def _host_name(text: object) -> str:
    name = str(text).strip().lower().rstrip(".")
    if not re.fullmatch(r"[a-z0-9_][a-z0-9_.-]{0,252}", name):
        raise InputError(f'{name[:60]!r} is not a host name; give the name alone, such as "flow.example.org"')
    return name


def _ip_address(text: object) -> str:
    try:
        return str(ip_address(str(text).strip()))
    except ValueError:
        raise InputError('must be the IP address from which the proxy connects, such as "127.0.0.1"') from None


class WebSection(Section):
    listen: Annotated[Address, PlainValidator(parse_address)] = Address("127.0.0.1", 8080)
    password: SecretStr | None = None
    token: SecretStr | None = None
    hosts: Annotated[list[Annotated[str, PlainValidator(_host_name)]], Field(max_length=100)] = []
    proxy: Annotated[str, PlainValidator(_ip_address)] | None = None
    banner: Annotated[str, Field(max_length=200)] = ""

    @property
    def secrets(self) -> list[str]:
        return [secret.get_secret_value() for secret in (self.password, self.token) if secret is not None]

    def listening_on(self, address: Address) -> Self:
        if not (address.is_loopback or self.secrets):
            raise InputError("opens the dashboard to other computers, which needs a `password` or `token` in [web]")
        return self.model_copy(update={"listen": address})

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for key, secret, fewest in (
            ("password", self.password, SHORTEST_PASSWORD),
            ("token", self.token, SHORTEST_TOKEN),
        ):
            if secret is not None and not fewest <= len(secret) <= LONGEST_SECRET:
                raise ParameterError(key, f"must have from {fewest} to {LONGEST_SECRET} characters; choose another")
        if self.token and not re.fullmatch(r"[!-~]+", self.token.get_secret_value()):
            raise ParameterError("token", "travels in a header, so use only ASCII letters, digits and signs")
        for key, opens in (("listen", not self.listen.is_loopback), ("hosts", self.hosts), ("proxy", self.proxy)):
            if opens and not self.secrets:
                raise ParameterError(
                    key, "opens the dashboard to other computers, which needs a `password` or a `token` in [web]"
                )
        return self
