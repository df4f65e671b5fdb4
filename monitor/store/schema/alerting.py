"""Alarms, and the notices that wait to be sent."""

from sqlalchemy import BigInteger, Column, ForeignKey, Index, Integer, Table

from monitor.store.engine.columns import Text
from monitor.store.schema.common import metadata, station_id

alarms = Table(
    "alarms",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("station_id", Integer, ForeignKey("stations.id")),  # Null for the site's own.
    *(Column(name, Text, nullable=False) for name in ("name", "severity", "detail")),
    Column("raised_us", BigInteger, nullable=False),
    Column("recorded_us", BigInteger, nullable=False),
    *(Column(name, BigInteger) for name in ("cleared_us", "acknowledged_us", "told_us", "reminded_us", "escalated_us")),
    Column("onset_us", BigInteger),  # When its condition began to hold.
    Column("note", Text),
    Column("acknowledged_by", Text),
    Index("alarms_by_station", "station_id", "cleared_us"),
)

alarm_steps = Table(
    "alarm_steps",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("station_id", Integer, ForeignKey("stations.id")),
    Column("alarm_id", Integer, ForeignKey("alarms.id")),
    Column("time_us", BigInteger, nullable=False),
    *(Column(name, Text, nullable=False) for name in ("name", "action", "note")),
)

shelves = Table(
    "shelves",
    metadata,
    station_id(),
    Column("name", Text, primary_key=True),
    Column("until_us", BigInteger, nullable=False),
)

# It names each recipient, and never holds its URL.
outbox = Table(
    "outbox",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("alarm_id", Integer, ForeignKey("alarms.id")),
    *(Column(name, Text, nullable=False) for name in ("recipient", "title", "body", "tone")),
    *(Column(name, BigInteger, nullable=False) for name in ("event_us", "created_us")),
    Column("recap", Text),
    *(Column(name, Text) for name in ("owner", "kind", "station", "name", "link")),  # Null in older rows.
)

# What the alarm rules remember between readings.
alarm_states = Table(
    "alarm_states",
    metadata,
    station_id(),
    Column("document", Text, nullable=False),
)
