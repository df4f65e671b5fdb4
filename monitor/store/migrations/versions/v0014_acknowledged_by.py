"""Who acknowledged an alarm. It is null for earlier alarms, and where the person had no name."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("alarms", sa.Column("acknowledged_by", sa.Text))
