"""A trapezoidal notch whose sides lean out by 1 in 4, which offsets their contraction."""

from dataclasses import dataclass

from monitor.base.arrays import Floats
from monitor.hydraulics.arrays import power_1_5
from monitor.hydraulics.structure import require_sizes, villemonte
from monitor.hydraulics.thin_plate import ThinPlate


@dataclass(frozen=True, kw_only=True)
class CipollettiWeir(ThinPlate):
    """Q = 1.859 b h^1.5, with b the width at the bottom (USBR Water Measurement Manual)."""

    type_name = "cipolletti"

    width_m: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(width_m=self.width_m)

    def _flow(self, head_m: Floats) -> Floats:
        return 1.859 * self.width_m * power_1_5(head_m)

    @property
    def _range_m(self) -> tuple[float, float]:
        return 0.06, round(self.width_m / 3, 9)

    def _own_uncertainty(self, head_m: Floats, flow_m3s: Floats) -> Floats:
        return 0.058 * flow_m3s  # A flat bound of 5 %.

    def _submerged_share(self, head_m: Floats, tail_m: Floats) -> Floats:
        triangles = 0.2 * head_m / self.width_m  # Their ideal flow over the rectangle's.
        submergence = tail_m / head_m
        return (villemonte(submergence, 1.5) + triangles * villemonte(submergence, 2.5)) / (1 + triangles)
