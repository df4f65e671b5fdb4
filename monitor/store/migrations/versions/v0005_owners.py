"""Which daemon each station and each waiting notice belongs to, and what a notice is about."""

import re

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    for name in ("owner", "kind", "station", "name", "link"):
        op.add_column("outbox", sa.Column(name, sa.Text))
    op.create_table(
        "owners",
        sa.Column("station_id", sa.Integer, sa.ForeignKey("stations.id"), primary_key=True, autoincrement=False),
        sa.Column("owner", sa.Text, nullable=False),
    )
    # Each daemon has left its clock's state under its name. If there was only one, every station was its own.
    connection = op.get_bind()
    keys = connection.scalars(sa.text("SELECT name FROM properties WHERE name LIKE 'clock of %'"))
    daemons = {"fleet" if re.search(r" share \d+$", key) else key.removeprefix("clock of ") for key in keys}
    if len(daemons) == 1:
        connection.execute(sa.text("INSERT INTO owners SELECT id, :owner FROM stations"), {"owner": daemons.pop()})
