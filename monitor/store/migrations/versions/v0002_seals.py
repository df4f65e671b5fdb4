"""Periods that retention has sealed."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "seals",
        sa.Column("station_id", sa.Integer, sa.ForeignKey("stations.id"), primary_key=True, autoincrement=False),
        sa.Column("sealed_us", sa.BigInteger, nullable=False),
        sa.Column("thinned_us", sa.BigInteger, nullable=False),
    )
