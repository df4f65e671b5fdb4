"""What all thin-plate weirs share: a nappe that can cling, and Villemonte's law for tailwater."""

from dataclasses import dataclass

from monitor.base.errors import ParameterError
from monitor.hydraulics import water
from monitor.hydraulics.structure import Nappe, Structure

# Surface tension stops mattering above about this head.
USUAL_DETACHMENT_M = 0.03


@dataclass(frozen=True, kw_only=True)
class ThinPlate(Structure):
    corrects_for_tailwater = True

    detachment_head_m: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detachment_head_m is not None and not 0 <= self.detachment_head_m <= 1:
            raise ParameterError("detachment_head_m", "must be from 0 to 1 m; about 30 mm is usual")

    @property
    def _nappe(self) -> Nappe:
        head_m = USUAL_DETACHMENT_M if self.detachment_head_m is None else self.detachment_head_m
        return Nappe(head_m, head_m)

    def details(self, head_m: float) -> dict[str, float | str]:
        return {
            "scale_effect_number": water.scale_effect_number(head_m + self.shift_m),
            "capillary_height_m": water.capillary_height_m(),
        }
