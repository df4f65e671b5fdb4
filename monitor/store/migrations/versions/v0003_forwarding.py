"""What a field unit has yet to forward, and what a hub knows of each forwarded station."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _station_id() -> sa.Column[int]:
    return sa.Column("station_id", sa.Integer, sa.ForeignKey("stations.id"), primary_key=True, autoincrement=False)


def upgrade() -> None:
    op.create_table("forward_cursors", _station_id(), sa.Column("document", sa.Text, nullable=False))
    op.create_table(
        "changed_blocks",
        _station_id(),
        sa.Column("block", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "removals",
        _station_id(),
        sa.Column("sequence", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("last_time_us", sa.BigInteger, nullable=False),
        sa.Column("steps_us", sa.Text, nullable=False),
    )
    op.create_table(
        "mirrors",
        _station_id(),
        sa.Column("setup_id", sa.Integer),
        sa.Column("lag_s", sa.Integer, nullable=False),
        sa.Column("waiting", sa.BigInteger, nullable=False),
        sa.Column("heard_us", sa.BigInteger, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
    )
