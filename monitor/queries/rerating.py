"""What applying today's setup to a period would change, for the command and the dashboard alike."""

from typing import NamedTuple

from monitor.clock.periods import Span
from monitor.history.corrections import CorrectionKind, Rerate
from monitor.history.corrector import Corrector
from monitor.history.partial_rerating import RerateInPart
from monitor.model.amendment import Amendment
from monitor.model.station import Station
from monitor.queries import describe


class Rerating(NamedTuple):
    kind: CorrectionKind
    changes: list[str]
    warnings: list[str]


def planned(corrector: Corrector, station: Station, amendment: Amendment | None, span: Span) -> Rerating:
    """With no amendment, the whole setup is applied."""
    used = corrector.setups_used(span)
    pairs = [(setup, amendment.applied_to(setup) if amendment else station.setup) for setup in used.values()]
    return Rerating(
        RerateInPart(amendment, used.keys()) if amendment else Rerate(station.setup),
        describe.changes_of_each(pairs, station.units) or ["re-rated"],
        describe.lost_by_rerating(pairs, station.units) + describe.offsets_dropped(pairs, span, station.units),
    )
