"""The [store] table."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PlainValidator, SecretStr, ValidationInfo, model_validator

from monitor.base.errors import ParameterError
from monitor.base.units import DURATION
from monitor.config.section import Section, quantity
from monitor.store.engine.address import Address, Server, parse


def _address(url: object, info: ValidationInfo) -> Address:
    address = parse(str(url), (info.context or {}).get("folder", Path()))
    if isinstance(address, Server):
        if password := info.data.get("password"):
            address = replace(address, secrets=address.secrets | {"password": password.get_secret_value()})
        if timeout_s := info.data.get("timeout_s"):
            address = replace(address, timeout_s=float(timeout_s))
    return address


class StoreSection(Section):
    # These two come first, as `url` takes them in.
    password: Annotated[SecretStr, Field(max_length=1000)] | None = None
    timeout_s: Annotated[float, quantity(DURATION, "1 s", "1 h")] | None = None
    url: Annotated[Address, PlainValidator(_address)] = Field("sqlite:///weirmon.db", validate_default=True)
    min_free_mb: Annotated[int, Field(ge=0)] = 200
    commit_every_s: Annotated[float, quantity(DURATION, "0 s", "1 h")] = 0.0
    thin_after_s: Annotated[float, quantity(DURATION, "30 d", "100 y")] | None = None
    thin_to_s: Annotated[float, quantity(DURATION, "1 min", "1 d")] = 900.0

    @property
    def thinning_us(self) -> tuple[int, int]:
        return round((self.thin_after_s or 0) * 1e6), round(self.thin_to_s * 1e6)

    @model_validator(mode="after")
    def _thins_with_an_age(self) -> Self:
        if "thin_to_s" in self.model_fields_set and not self.thin_after_s:
            raise ParameterError("thin_after", "is missing; thin_to does nothing without it")
        return self

    @model_validator(mode="after")
    def _suits_the_engine(self) -> Self:
        if isinstance(self.url, Path):
            for key, value in (("password", self.password), ("timeout", self.timeout_s)):
                if value is not None:
                    raise ParameterError(key, "is only for a PostgreSQL store; remove it")
        elif self.min_free_mb and "min_free_mb" in self.model_fields_set:
            raise ParameterError(
                "min_free_mb", "cannot be checked on a PostgreSQL server; remove it, and watch the disk on the server"
            )
        elif self.password and not self.password.get_secret_value().isprintable():
            raise ParameterError("password", "holds a line break or another control character; remove that")
        return self
