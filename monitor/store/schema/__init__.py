"""The tables as they are today. Every change to one needs a migration, and a new REVISION."""

from monitor.store.schema.alerting import alarm_states, alarm_steps, alarms, outbox, shelves
from monitor.store.schema.common import metadata
from monitor.store.schema.handling import (
    approvals,
    approved_days,
    corrections,
    import_pages,
    imports,
    journal,
    late_readings,
    visits,
)
from monitor.store.schema.record import (
    companions,
    event_parts,
    owners,
    problems,
    properties,
    qc_snapshots,
    readings,
    rival_readings,
    rollups,
    seals,
    setups,
    stations,
)
from monitor.store.schema.sync import changed_blocks, forward_cursors, mirrors, removals

REVISION = "0014"

__all__ = [
    "REVISION",
    "alarm_states",
    "alarm_steps",
    "alarms",
    "approvals",
    "approved_days",
    "changed_blocks",
    "companions",
    "corrections",
    "event_parts",
    "forward_cursors",
    "import_pages",
    "imports",
    "journal",
    "late_readings",
    "metadata",
    "mirrors",
    "outbox",
    "owners",
    "problems",
    "properties",
    "qc_snapshots",
    "readings",
    "removals",
    "rival_readings",
    "rollups",
    "seals",
    "setups",
    "shelves",
    "stations",
    "visits",
]
