"""Why each reading is doubted, what the quality tests remember, and corrections that overrule them."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    # With a constant default, neither engine rewrites a row.
    for table in ("readings", "rival_readings"):
        op.add_column(table, sa.Column("doubts", sa.Integer, nullable=False, server_default="0"))
    op.add_column("corrections", sa.Column("accepts", sa.Boolean, nullable=False, server_default=sa.false()))
    op.create_table(
        "qc_snapshots",
        sa.Column("station_id", sa.Integer, sa.ForeignKey("stations.id"), primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("document", sa.Text, nullable=False),
    )
