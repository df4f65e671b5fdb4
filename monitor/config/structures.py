"""[stations.NAME.structure] and [stations.NAME.separator]. Fields bear the library's parameter names."""

from dataclasses import fields
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from monitor.base.errors import ParameterError
from monitor.base.units import Quantity
from monitor.config.nominal import nominal_flow
from monitor.config.section import Flow, Length, Name, Ratio, Section, one_of
from monitor.hydraulics import Separator, Structure
from monitor.hydraulics.catalogue import STRUCTURES


class StructureSection(Section):
    """The keys that every type has."""

    type: str
    crest_height_m: Length | None = None
    uncertainty: Ratio | None = None
    shift_m: Length | None = None
    low_flow_cutoff_m3s: Flow | None = None
    tailwater_m: Length | None = None
    tailwater_station: Name | None = None
    tailwater_offset_m: Length | None = None

    @cached_property
    def structure(self) -> Structure:
        return STRUCTURES[self.type](**self._parameters())

    def _parameters(self) -> dict[str, Any]:
        names = self.model_fields_set & {field.name for field in fields(STRUCTURES[self.type])}
        return {name: _plain(getattr(self, name)) for name in names}

    @property
    def typed_units(self) -> list[str]:
        return [value.unit for _, value in self if isinstance(value, Quantity)]

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.tailwater_station and self.tailwater_m is not None:
            raise ParameterError("tailwater", "is either fixed or comes from tailwater_station; remove one")
        if self.tailwater_offset_m is not None and not self.tailwater_station:
            raise ParameterError("tailwater_offset", "applies only with tailwater_station; add that, or remove this")
        _ = self.structure
        return self


def _plain(value: object) -> object:
    if isinstance(value, list):
        return tuple(map(_plain, value))
    return float(value) if isinstance(value, float) else value


class SeparatorSection(Section):
    nominal_flow_m3s: Annotated[Quantity, PlainValidator(nominal_flow)]
    weir: Annotated[Literal["inflow", "bypass"], one_of("inflow", "bypass")] = "inflow"
    orifice_drop_m: Length | None = None

    @cached_property
    def separator(self) -> Separator:
        return Separator(
            nominal_flow_m3s=float(self.nominal_flow_m3s),
            weir=self.weir,
            orifice_drop_m=float(self.orifice_drop_m or 0),
        )

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _ = self.separator
        return self
