"""How an oil separator's inflow divides into a treated part and a bypass."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from monitor.base.arrays import Floats
from monitor.base.errors import ParameterError


@dataclass(frozen=True, kw_only=True)
class Separator:
    """A separator that treats up to its nominal flow Qn. The weir measures its inflow, or is its bypass."""

    nominal_flow_m3s: float
    weir: Literal["inflow", "bypass"] = "inflow"
    orifice_drop_m: float = 0.0

    def __post_init__(self) -> None:
        if not self.nominal_flow_m3s > 0:
            raise ParameterError("nominal_flow_m3s", "must be above zero; give the separator's rated flow")
        if self.weir not in ("inflow", "bypass"):
            raise ParameterError("weir", "must be 'inflow' or 'bypass'")
        if not self.orifice_drop_m >= 0:
            raise ParameterError("orifice_drop_m", "must not be negative; measure it down from the invert")
        if self.orifice_drop_m and self.weir == "inflow":
            raise ParameterError("orifice_drop_m", 'applies only with weir = "bypass"; remove one or the other')

    def split(self, flow_m3s: Floats, level_m: Floats, crest_height_m: float) -> tuple[Floats, Floats]:
        """The treated and the bypassed flow, from the flow over the weir and the level above the invert."""
        if self.weir == "inflow":
            return np.minimum(flow_m3s, self.nominal_flow_m3s), np.maximum(flow_m3s - self.nominal_flow_m3s, 0.0)
        # The orifice in the invert is taken to pass Qn with the water at the crest.
        drop = np.where(level_m > crest_height_m, self.orifice_drop_m, 0.0)
        treated = self.nominal_flow_m3s * np.sqrt(np.maximum(level_m + drop, 0.0) / (crest_height_m + drop))
        return treated, flow_m3s
