"""What a dry run showed, in a form that tells whether the action would still do the same."""

import math
from typing import Self

from pydantic import BaseModel, ConfigDict

from monitor.queries.records import Record

_SAME_M3 = 1e-6
_SAME_HOURS = 1 / 60


class Effect(BaseModel):
    """Each figure is the one after less the one before, which new readings at a live station hardly move."""

    model_config = ConfigDict(frozen=True, defer_build=True, extra="forbid")

    summary: str
    spills: int
    bypasses: int
    volume_m3: float
    spill_hours: float
    bypass_hours: float

    @classmethod
    def of(cls, summary: str, record: Record) -> Self:
        """An approval changes no figure, so its effect is the figures that it locks."""
        before = record.get("before") or {}
        after = record.get("after") or record.get("figures") or before
        names = cls.model_fields.keys() - {"summary"}
        return cls(summary=summary, **{name: (after.get(name) or 0) - (before.get(name) or 0) for name in names})

    def is_like(self, other: "Effect", leeway: float) -> bool:
        """`leeway` is the share by which a volume or a duration may differ."""
        return (
            (self.summary, self.spills, self.bypasses) == (other.summary, other.spills, other.bypasses)
            and math.isclose(self.volume_m3, other.volume_m3, rel_tol=leeway, abs_tol=_SAME_M3)
            and math.isclose(self.spill_hours, other.spill_hours, rel_tol=leeway, abs_tol=_SAME_HOURS)
            and math.isclose(self.bypass_hours, other.bypass_hours, rel_tol=leeway, abs_tol=_SAME_HOURS)
        )
